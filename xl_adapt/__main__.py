from xl_adapt.cli.main import main

if __name__ == "__main__":
    main(prog_name="xl-adapt")
