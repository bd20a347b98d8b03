"""Training the LM, the lexicon and the index that a config describes."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from xl_adapt.errors import InputError
from xl_adapt.lexicon.aligners import aligner_lexicon
from xl_adapt.lexicon.dictionary import Entry, dictionary_lexicon, headwords, read_dictionary
from xl_adapt.lexicon.table import Source, merge
from xl_adapt.lexicon.training import train_lexicon
from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.lm.kneser_ney import train_kneser_ney
from xl_adapt.lm.loading import load_lm
from xl_adapt.methods.base import Resources
from xl_adapt.pipeline.config import TrainingConfig
from xl_adapt.progress import log, progress
from xl_adapt.retrieval.index import DocumentIndex
from xl_adapt.text.corpora import (
    read_aligned_files,
    read_documents,
    read_sentence_pairs,
    read_sentences,
)
from xl_adapt.text.vocabulary import UNKNOWN, Vocabulary


def train_lm(texts: Sequence[Path], vocabulary_path: Path | None, order: int) -> BackoffLm:
    """Without a vocabulary, the text's own words, as spaces part them, are the vocabulary."""
    if vocabulary_path:
        vocabulary = Vocabulary.from_file(vocabulary_path)
    else:
        vocabulary = Vocabulary(word for line in read_sentences(texts) for word in line.split())
    lines = progress(read_sentences(texts), f"Counting {order}-grams", "sentences")
    sentences = list(filter(None, map(vocabulary.encode, lines)))
    words, unknown = sum(map(len, sentences)), sum(s.count(UNKNOWN) for s in sentences)
    if words == unknown:
        raise InputError(f"{texts[0]}: no word of the vocabulary is in it; give target text")
    log.info(f"{order}-gram LM: {words:,} words of text, {unknown / words:.1%} OOV")
    return train_kneser_ney(sentences, vocabulary, order)


def build_resources(config: TrainingConfig) -> Resources:
    target, side, sources = config.target, config.side, config.lexicon
    lm = load_lm(target.lm) if target.lm else train_lm(target.text, target.vocabulary, target.order)
    vocabulary = lm.vocabulary

    # Listed words come first: they say how to segment side text that has no spaces.
    lexicons = [aligner_lexicon(sources.tables, vocabulary)] if sources.tables else []
    entries = list(chain.from_iterable(map(read_dictionary, sources.dictionary)))
    known = {word for entry in entries for word in headwords(entry.side)}
    known.update(*(lexicon.side_words for lexicon in lexicons))

    index = None
    if side.documents:
        index = DocumentIndex.from_documents(read_documents(side.documents), known)
        if not index.terms:
            raise InputError(f"{side.documents[0]}: no words; give side-language documents")
    if sources.parallel or sources.aligned_files:
        lexicons.append(_from_parallel_text(config, entries, vocabulary, known))
    if sources.dictionary:
        lexicon = dictionary_lexicon(
            entries,
            vocabulary,
            side_forms=chain(index.terms if index else (), *(x.side_words for x in lexicons)),
            side_stemmer=side.stemmer,
            target_stemmer=target.stemmer,
        )
        if lexicon.is_empty:
            raise InputError(
                f"{sources.dictionary[0]}: none of its translations is in the LM; "
                "put the side word first and the target word second"
            )
        lexicons.append(lexicon)

    merged = merge(lexicons, vocabulary, side.stemmer) if lexicons else None
    resources = Resources(lm, merged, index, side.min_similarity)
    if merged:
        log.info(f"Lexicon: {len(merged.side_words):,} side words")
    if merged and index:
        coverage = resources.collection.coverage
        log.info(f"Side documents: {len(index.ids):,}, with {coverage:.1%} of words translated")
    return resources


def _from_parallel_text(
    config: TrainingConfig, entries: list[Entry], vocabulary: Vocabulary, known: set[str]
) -> Source:
    sources = config.lexicon
    aligned = (read_aligned_files(*files) for files in sources.aligned_files)
    # As tiny sentence pairs, a dictionary's entries help to align rare words.
    listed = ((entry.target, entry.side) for entry in entries if entry.weight)
    lexicon = train_lexicon(
        chain(read_sentence_pairs(sources.parallel), *aligned, listed),
        vocabulary,
        iterations=sources.iterations,
        diagonal=sources.diagonal,
        smoothing=sources.smoothing,
        known_side_words=known,
    )
    if lexicon.is_empty:
        raise InputError(
            f"{[*sources.parallel, *chain(*sources.aligned_files)][0]}: no pair has words of the "
            "LM; give a sentence a line, with the spoken language as 'target'"
        )
    return lexicon
