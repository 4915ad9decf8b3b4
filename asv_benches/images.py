"""Time, memory and error of dictionary learning and of restoring images."""

from functools import partial
from typing import ClassVar

import numpy as np

from sparsegreedy.decomposition import GreedyDictionaryLearning
from sparsegreedy.image import denoise, inpaint

from .workloads.images import (
    GAPS,
    damage,
    gaps,
    photograph,
    planted_atoms,
    psnr,
    share_found,
    training_patches,
)


class Learning:
    def setup(self) -> None:
        self.seen, self.unseen = training_patches()
        self.model = GreedyDictionaryLearning(256, n_nonzero_coefs=8, random_state=0)

    def time_fit(self) -> None:
        self.model.fit(self.seen)

    def track_error(self) -> float:
        fitted = self.model.fit(self.seen).inverse_transform(self.model.transform(self.unseen))
        return float(np.linalg.norm(fitted - self.unseen) / np.linalg.norm(self.unseen))

    def track_share_of_planted_atoms(self) -> float:
        atoms, signals = planted_atoms()
        model = GreedyDictionaryLearning(50, n_nonzero_coefs=3, random_state=0)
        return share_found(model.fit(signals).components_, atoms)


class Restoration:
    params: ClassVar = [["denoise", "half missing", "hole"], [False, True]]
    param_names: ClassVar = ["task", "colour"]
    timeout = 180

    def setup(self, task: str, colour: bool) -> None:
        self.image = photograph(512, 512, colour)
        noisy, mask = damage(self.image)
        if task == "hole":
            mask = np.pad(np.ones((100, 100), bool), 206)
        call = partial(denoise, noisy) if task == "denoise" else partial(inpaint, self.image, mask)
        self.restore = partial(call, channel_axis=-1 if colour else None, random_state=0)

    def time_restore(self, *_: object) -> None:
        self.restore()

    def peakmem_restore(self, *_: object) -> None:
        self.restore()

    def track_psnr(self, *_: object) -> float:
        return psnr(self.restore(), self.image)


class Gaps:
    params: ClassVar = [list(GAPS)]
    param_names: ClassVar = ["gaps"]

    def setup(self, name: str) -> None:
        self.image = photograph(384, 384, colour=False)
        self.mask = gaps(self.image.shape, name)

    def time_inpaint(self, _: str) -> None:
        inpaint(self.image, self.mask, random_state=0)

    def track_psnr_in_gaps(self, _: str) -> float:
        filled = inpaint(self.image, self.mask, random_state=0)
        return psnr(filled[self.mask], self.image[self.mask])
