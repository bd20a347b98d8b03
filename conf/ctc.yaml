# The ctc recipe. Stages 1 and 2 write the files named here, under ${exp_dir}.
# docs/configuration.md describes every key.
version: 1
description: >
  Indonesian sentences of the Debian handbook in synthetic speech (eSpeak NG, with noise). The
  English side documents are the same pages, less the paragraphs that are spoken.

variables:
  exp_dir: ../exp/ctc  # run.sh sets this

recipe:
  stories: 36  # pages for dev and test
  sentences: 20  # spoken from each, at most
  lowest_snr: -4  # in dB, of dev and test
  highest_snr: 1
  training_hours: 5  # of speech for the acoustic model
  epochs: 6

target:
  language: id
  text: ${exp_dir}/data/text.jsonl.gz
  vocabulary: ${exp_dir}/data/vocabulary.txt
  order: 3

side:
  documents: ${exp_dir}/data/side.en.jsonl.gz
  stemmer: english

lexicon:
  parallel: ${exp_dir}/data/parallel.jsonl.gz

first_pass:
  order: 2  # of the LM in HLG
  # Name your own model, its tokens and its options here, and none is trained.
  model: ${exp_dir}/acoustic_model.pt
  tokens: ${exp_dir}/data/tokens.txt
  options: {sampling_rate: 8000, mel_bins: 40}

dev: ${exp_dir}/first_pass/dev/first_pass.jsonl.gz
test: ${exp_dir}/first_pass/test/first_pass.jsonl.gz
