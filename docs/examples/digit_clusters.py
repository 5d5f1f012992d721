"""Cluster handwritten digits as distributions of ink."""

import matplotlib.pyplot as plt
import numpy as np
from metricwb_distributions import Wasserstein
from sklearn.datasets import load_digits

import metricwb as mwb

data = load_digits(n_class=5)
images, digits = data.images[:75], data.target[:75]
measures = [mwb.Measure(np.argwhere(image), image[image > 0]) for image in images]
result = mwb.barycenter([measures], k=5, metric=Wasserstein(atoms=20))

figure, axes = plt.subplots(
    5, 9, figsize=(7.2, 4), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
for label, (atom, (first, *others)) in enumerate(zip(result.support, axes, strict=True)):
    first.scatter(*atom.points.T[::-1], s=500 * atom.weights)
    first.set(xlim=(-0.5, 7.5), ylim=(7.5, -0.5), aspect=1)
    for ax in others:
        ax.axis("off")
    for ax, image in zip(others, images[result.labels[0] == label], strict=False):
        ax.imshow(image, cmap="Greys")
figure.savefig("digit-clusters.png", dpi=80)

agreeing = sum(np.bincount(digits[result.labels[0] == label]).max() for label in range(5))
print(f"{agreeing} of {len(images)} images show the most common digit of their cluster")
