"""Give photographs one palette, by moving their pixels onto the barycenter of their colours."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

import metricwb as mwb

scene = load_sample_image("china.jpg")[::2, ::2] / 255
photographs = {
    "warm": scene[:, :280] * [1.0, 0.8, 0.55],
    "cold": scene[:, 20:300] ** [1.6, 1.1, 0.7],
    "pale": 0.4 + 0.55 * scene[:, 40:],
}
pixels = {name: image.reshape(-1, 3) for name, image in photographs.items()}
rng = np.random.default_rng(0)
result = mwb.barycenter({name: rng.choice(own, 3000) for name, own in pixels.items()}, k=64)

figure, axes = plt.subplots(
    2, 3, figsize=(9, 4.8), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
for (name, image), (above, below) in zip(photographs.items(), axes.T, strict=True):
    moved = result.transform(pixels[name], measure=name, residuals=True)
    above.imshow(image)
    below.imshow(moved.reshape(image.shape).clip(0, 1))
    above.set_title(name)
figure.savefig("colours.png", dpi=70)
