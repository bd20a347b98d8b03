# The news recipe: ready lattices in a corpus folder. docs/own-data.md describes the folder,
# and docs/configuration.md every key. A path with a * may match nothing.
version: 1
description: >
  Ready lattices, rescored. In the news benchmark the speech is synthetic, and the side
  documents cover the stories' events but translate no spoken sentence.

variables:
  condition: scarce  # run.sh sets this and corpus_dir
  french_labels: ""  # and this, for the scarce condition, if it finds the folder below

recipe:
  numeric: ${corpus_dir}/../numeric  # labelled corpora for the class LM

target:
  language: en  # only tells how numbers are said
  lm: ${corpus_dir}/${condition}/*.arpa*
  # Without an LM, one is trained from these.
  text: ${corpus_dir}/${condition}/text.*
  vocabulary: ${corpus_dir}/vocabulary.*
  order: 3

side:
  language: fr
  documents: ${corpus_dir}/side*

lexicon:
  parallel: ${corpus_dir}/parallel*
  dictionary: ${corpus_dir}/dictionary*

classes:
  side_labels: ${french_labels}
  dev: ${corpus_dir}/${condition}/numeric-dev.json*
  test: ${corpus_dir}/${condition}/numeric-test.json*

dev: ${corpus_dir}/${condition}/dev.json*
test: ${corpus_dir}/${condition}/test.json*
