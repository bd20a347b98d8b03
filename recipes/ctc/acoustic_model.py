"""A small convolutional CTC model over letters, trained on synthetic speech."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import nn

from recipes.ctc.speech import SAMPLING_RATE, TRAINING_VOICES, the_speaker
from recipes.ctc.text import TOKENS
from xl_adapt.first_pass.features import fbank
from xl_adapt.progress import log, progress
from xl_adapt.storage import atomic_path

MEL_BINS = 40
_SUBSAMPLING, _WIDTH, _BATCH = 3, 192, 16
_PHRASE_WORDS = 5  # short phrases align early in training
_SNR_RANGE = (-4.0, 16.0)

Example = tuple[torch.Tensor, torch.Tensor]


class LetterNet(nn.Module):
    """From (N, T, mel bins) to log probabilities (N, T / 3, tokens), as in icefall."""

    def __init__(self) -> None:
        super().__init__()
        self.front = _layer(MEL_BINS, 7, stride=_SUBSAMPLING)
        self.blocks = nn.ModuleList(_layer(_WIDTH, 3, dilation=d) for d in (1, 1, 2, 2, 3, 1))
        self.output = nn.Conv1d(_WIDTH, len(TOKENS), 1)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        hidden = self.front((features - features.mean(1, keepdim=True)).transpose(1, 2))
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return self.output(hidden).transpose(1, 2).log_softmax(2)


def _layer(inputs: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv1d(inputs, _WIDTH, kernel, stride, dilation * (kernel // 2), dilation)
    return nn.Sequential(convolution, nn.BatchNorm1d(_WIDTH), nn.ReLU())


def train(lines: Sequence[str], hours: float, epochs: int, path: Path) -> None:
    """Save the model as TorchScript."""
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    examples = sorted(_examples(lines, hours, rng), key=lambda example: len(example[0]))
    batches = [examples[n : n + _BATCH] for n in range(0, len(examples), _BATCH)]
    model, steps = LetterNet(), epochs * len(batches)
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, steps, pct_start=0.15)
    for epoch in range(1, epochs + 1):
        losses = []
        for index in progress(rng.permutation(len(batches)), f"Epoch {epoch}", "batches"):
            loss = _loss(model, batches[index])
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(model.parameters(), 2.0)
            optimizer.step()
            schedule.step()
            losses.append(loss.item())
        log.info(f"Epoch {epoch} of {epochs}: CTC loss {np.mean(losses):.3f} a letter")
    with atomic_path(path) as scratch:
        torch.jit.script(model.eval()).save(str(scratch))


def _examples(lines: Sequence[str], hours: float, rng: np.random.Generator) -> Iterator[Example]:
    words, speaker = " ".join(lines).split(), the_speaker()
    with progress(None, "Synthesising training speech", "s", round(3600 * hours)) as bar:
        seconds = 0.0
        while seconds < 3600 * hours:
            first = rng.integers(len(words))
            phrase = words[first : first + rng.integers(2, 2 * _PHRASE_WORDS)]
            samples = speaker.say(" ".join(phrase), rng.choice(TRAINING_VOICES), _SNR_RANGE, rng)
            letters = [TOKENS.index(letter) for word in phrase for letter in f"{word}|"]
            yield fbank(samples, SAMPLING_RATE, MEL_BINS), torch.tensor(letters)
            bar.update(int(seconds + len(samples) / SAMPLING_RATE) - int(seconds))
            seconds += len(samples) / SAMPLING_RATE


def _loss(model: LetterNet, batch: Sequence[Example]) -> torch.Tensor:
    # Few distinct lengths spare the convolutions' set-up; the padding is the closing noise.
    frames = -(-max(len(features) for features, _ in batch) // 24) * 24
    padded = [torch.cat([f, f[-8:].repeat(frames // 8, 1)])[:frames] for f, _ in batch]
    return nn.functional.ctc_loss(
        model(torch.stack(padded)).transpose(0, 1),
        torch.cat([letters for _, letters in batch]),
        [frames // _SUBSAMPLING] * len(batch),
        [len(letters) for _, letters in batch],
        zero_infinity=True,
    )
