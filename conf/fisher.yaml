# The fisher recipe. Stage 1 writes the files named here, under ${exp_dir}.
# docs/configuration.md describes every key.
version: 1
description: >
  Spanish telephone calls (Fisher), with their English translations as source texts. The
  transcripts are not public, so errors are counted against the released oracle paths.

variables:
  exp_dir: ../exp/fisher  # run.sh sets this

target:
  language: es
  text: ${exp_dir}/data/text.jsonl.gz  # Callhome's oracle paths
  vocabulary: ${exp_dir}/data/vocabulary.txt
  order: 3

side:
  stemmer: english

lexicon:
  parallel: ${exp_dir}/data/parallel.jsonl.gz  # Callhome

methods: [normalized, inflation, best-source]

dev: ${exp_dir}/data/dev.jsonl.gz  # fisher_dev
test: ${exp_dir}/data/test.jsonl.gz  # fisher_dev2
