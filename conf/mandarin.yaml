# The mandarin recipe. Stage 1 writes the files named here, under ${exp_dir}.
# docs/configuration.md describes every key.
version: 1
description: >
  Mandarin news text, without speech. A story's opening stands in for its first pass, the rest
  of its first half is scored, and its English side document covers only its second half.

variables:
  exp_dir: ../exp/mandarin  # run.sh sets this

objective: perplexity

target:
  text: ${exp_dir}/data/text.jsonl.gz
  vocabulary: ${exp_dir}/data/vocabulary.txt  # all Chinese text is cut into its longest words

side:
  documents: ${exp_dir}/data/side.en.jsonl.gz
  stemmer: english

lexicon:
  parallel: ${exp_dir}/data/parallel.jsonl.gz
  diagonal: 2  # the word orders differ

blsa: {topics: 100}

dev: ${exp_dir}/data/dev.jsonl.gz
test: ${exp_dir}/data/test.jsonl.gz
