# The prompts recipe. Stages 1 and 2 write the files named here, under ${exp_dir}.
# docs/configuration.md describes every key.
version: 1
description: >
  Asterisk's telephone prompts, read by a human speaker. The French documents are translations
  of the speech, which is the easy case.

variables:
  exp_dir: ../exp/prompts  # run.sh sets this

target:
  language: en
  text: ${exp_dir}/data/text.jsonl.gz
  vocabulary: ${exp_dir}/data/vocabulary.txt
  order: 3
  stemmer: english  # lets a dictionary entry serve its words' other forms

side:
  documents: ${exp_dir}/data/side.fr.jsonl.gz
  stemmer: french

lexicon:
  parallel: ${exp_dir}/data/parallel.jsonl.gz
  dictionary: ${exp_dir}/data/dictionary.tsv

first_pass:
  order: 2  # of the LM that makes the lattices
  options: {}  # PocketSphinx's own, such as {beam: 1.0e-60}

dev: ${exp_dir}/first_pass/dev/first_pass.jsonl.gz
test: ${exp_dir}/first_pass/test/first_pass.jsonl.gz
