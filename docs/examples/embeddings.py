"""
Coding new tokens on a vocabulary
=================================

A token that a language model has not seen can be written as a sum of a few that it has. Here
1,000 tokens of GPT-2 are held out, and each is coded with 64 of the other 49,257.

The manual shows this example without running it, since it downloads the model's 550 MB. It needs
``huggingface_hub`` and ``safetensors``.
"""

import json
import time
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors import safe_open

import sparsegreedy

MODEL = "openai-community/gpt2"
with safe_open(hf_hub_download(MODEL, "model.safetensors"), "numpy") as tensors:
    table = tensors.get_tensor("wte.weight")  # a token a row
numbers = json.loads(Path(hf_hub_download(MODEL, "vocab.json")).read_text(encoding="utf-8"))
names = np.array([name.replace("Ġ", " ") for name in sorted(numbers, key=numbers.get)])

new, known = np.split(np.random.default_rng(0).permutation(len(table)), [1000])
vocabulary, targets = table[known], table[new]

# The solver takes a token a column. Transposing copies nothing.
start = time.perf_counter()
batch = sparsegreedy.get_solver("shortlist").solve_many(vocabulary.T, targets.T, 64)
seconds = time.perf_counter() - start
shares = batch.residual_norm / np.linalg.norm(targets, axis=1)
print(f"{len(batch)} tokens in {seconds:.1f} s; {shares.mean():.0%} of a token's length is left")

# %%
# ``to_padded`` has a row for each target, with its tokens in the order chosen. The same rows of
# another model's table, with the same weights, would give the new tokens embeddings in that model.

indices, values = batch.to_padded()
for name, row, weights in zip(names[new[:5]], indices, values, strict=False):
    terms = zip(weights[:3], names[known[row[:3]]], strict=True)
    print(f"'{name}' =", *(f"{weight:+.2f} '{term}'" for weight, term in terms), "...")
