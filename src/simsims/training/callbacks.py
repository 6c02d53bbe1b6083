"""Lightning callbacks and the checkpoint plugin."""

import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from simsims.training.storage import load_checkpoint, save_checkpoint

RESUME_REMEDY = "Delete it and run the same command again: training restarts, and the simulations are kept."


class SafeCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        save_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_checkpoint(Path(path), RESUME_REMEDY)


class SaveLast(Checkpoint):
    """Save after each whole epoch: those are the points from which Lightning resumes exactly."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for logger in trainer.loggers:
            logger.save()
        trainer.save_checkpoint(self.path, weights_only=False)


class KeepSignalHandler(Callback):
    """Undo Lightning's SIGTERM handler, which would end the job with status 0 and keep submitit from requeueing it."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread() and self.handler is not None:
            signal.signal(signal.SIGTERM, self.handler)


class ShowProgress(Callback):
    def __init__(self, advance: Callable[[int], None]) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.advance(trainer.global_step)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.advance(1)
