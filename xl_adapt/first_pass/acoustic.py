"""CTC models: TorchScript as icefall exports it, and torchaudio's pipelines."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xl_adapt.errors import InputError, first_line, suggestion
from xl_adapt.first_pass.features import fbank
from xl_adapt.lattice.symbols import SymbolTable, load_symbols

PIPELINE_PREFIX = "torchaudio:"


class AcousticModel(NamedTuple):
    sampling_rate: int
    log_probs: Callable[[np.ndarray], Any]  # from samples to a (1, frames, tokens) tensor


def load_tokens(model: Path | str, tokens: Path | None) -> SymbolTable:
    if tokens:
        return load_symbols(tokens)
    if isinstance(model, Path):
        raise InputError(f"{model}: its tokens are needed too; name tokens.txt or bpe.model")
    return SymbolTable(enumerate(["<blk>", *_pipeline(model).get_labels()[1:]]))


def load_pipeline(name: str) -> AcousticModel:
    bundle = _pipeline(name)
    try:
        network = bundle.get_model().eval()
    except OSError as error:
        raise InputError(f"{name}: cannot fetch it ({first_line(error)}); go online once") from None

    def log_probs(samples: np.ndarray) -> Any:
        import torch

        return network(torch.from_numpy(samples.astype(np.float32))[None])[0].log_softmax(-1)

    return AcousticModel(int(bundle.sample_rate), log_probs)


def load_torchscript(
    path: Path, sampling_rate: int, mel_bins: int, channels_first: bool
) -> AcousticModel:
    """TorchScript is a program, so unlike every other file it has to be trusted."""
    import torch

    try:
        network = torch.jit.load(str(path), map_location="cpu").eval()
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: not a TorchScript model ({first_line(error)}); export it with --jit 1"
        ) from None

    def log_probs(samples: np.ndarray) -> Any:
        features = fbank(samples, sampling_rate, mel_bins)[None]
        lengths = torch.tensor([features.shape[1]])
        features = features.transpose(1, 2) if channels_first else features
        # Optimising anew for each length of input costs more than it saves.
        with torch.jit.optimized_execution(False):
            if hasattr(network, "ctc_output"):  # a Zipformer with a CTC head
                return network.ctc_output(network.encoder(features, lengths)[0]).log_softmax(-1)
            schema = network.forward.schema.arguments
            wants_lengths = len(schema) > 2 and str(schema[2].type) == "Tensor"
            output = network(features, lengths) if wants_lengths else network(features)
        return (output[0] if isinstance(output, tuple) else output).log_softmax(-1)

    return AcousticModel(sampling_rate, log_probs)


def _pipeline(name: str) -> Any:
    from torchaudio import pipelines

    names = [
        n for n in dir(pipelines) if n.isupper() and hasattr(getattr(pipelines, n), "get_labels")
    ]
    if (short := name.removeprefix(PIPELINE_PREFIX)) not in names:
        raise InputError(f"{name}: torchaudio has no such CTC model; {suggestion(short, names)}")
    return getattr(pipelines, short)
