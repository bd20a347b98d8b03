# The ctc recipe in about a minute, to see that it runs: ./run.sh --recipe ctc --config this file.
# conf/ctc.yaml explains the keys.
version: 1
description: A few sentences of synthetic Indonesian speech, too few to compare methods on.

recipe: {stories: 4, sentences: 4, lowest_snr: 15, highest_snr: 20, training_hours: 0.4, epochs: 8}
target: {text: "${exp_dir}/data/text.jsonl.gz", vocabulary: "${exp_dir}/data/vocabulary.txt"}
side: {documents: "${exp_dir}/data/side.en.jsonl.gz"}
lexicon: {parallel: "${exp_dir}/data/parallel.jsonl.gz"}
methods: [cl-unigram]

first_pass:
  order: 1
  model: ${exp_dir}/acoustic_model.pt
  tokens: ${exp_dir}/data/tokens.txt
  options: {sampling_rate: 8000, mel_bins: 40, output_beam: 4}

dev: ${exp_dir}/first_pass/dev/first_pass.jsonl.gz
test: ${exp_dir}/first_pass/test/first_pass.jsonl.gz
