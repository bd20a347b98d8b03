# The numeric recipe: classes alone, on the news benchmark's scarce condition.
# docs/configuration.md describes every key.
version: 1
description: >
  Synthetic English speech. The class LM's labels are projected from French (condition
  projected), or are English ones (condition english).

variables:  # run.sh sets corpus_dir, and by the condition one of these
  french_labels: ""
  english_labels: ""

recipe:
  numeric: ${corpus_dir}/../numeric  # the labelled corpora

target:
  language: en
  lm: ${corpus_dir}/scarce/*.arpa*
  text: ${corpus_dir}/scarce/text.*

side:
  language: fr

lexicon:
  parallel: ${corpus_dir}/parallel*

classes:
  side_labels: ${french_labels}
  labels: ${english_labels}
  dev: ${corpus_dir}/scarce/numeric-dev.json*
  test: ${corpus_dir}/scarce/numeric-test.json*

methods: [classes]

dev: ${corpus_dir}/scarce/dev.json*
test: ${corpus_dir}/scarce/test.json*
