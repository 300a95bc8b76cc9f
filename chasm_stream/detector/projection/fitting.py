"""Fit a projection to a sample: standardise each channel, then take the leading principal components."""

import numpy as np
from scipy import linalg

from chasm_stream.detector.numerics.readings import LARGEST_READING
from chasm_stream.detector.projection_file import Projection
from chasm_stream.detector.runtime.fields import Array

_NEGLIGIBLE = 1e-10  # of the largest variance


def fit_projection(sample: Array, components: int) -> tuple[Projection, float]:
    """Return the projection and the share of variance that it keeps. A missing value counts as the mean."""
    rows, channels = sample.shape
    if components > channels:
        raise ValueError(f"{components} components are more than the sample's {channels} channels")
    if rows <= components:
        raise ValueError(
            f"{components} components need more than {components} rows, and the sample has {rows}"
        )
    present = np.abs(sample) <= LARGEST_READING
    counts = np.maximum(present.sum(axis=0), 1)
    standard = np.where(present, sample, 0).astype(float, copy=False)
    mean = standard.sum(axis=0) / counts
    standard -= mean
    standard *= present
    scale = np.sqrt(np.einsum("ij,ij->j", standard, standard) / counts)
    constant = scale <= 1e-12 * np.abs(mean)
    scale[constant], standard[:, constant] = 1.0, 0.0
    standard /= scale

    scatter = standard.T @ standard
    variances, axes = linalg.eigh(scatter, subset_by_index=(channels - components, channels - 1))
    variances, axes = variances[::-1], axes[:, ::-1]
    if (rank := int((variances > _NEGLIGIBLE * variances[0]).sum())) < components:
        raise ValueError(f"the sample varies in only {rank} directions, too few for {components} components")
    axes[constant] = 0.0
    # An eigenvector's sign is arbitrary, and differs between libraries.
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(components)])
    # Single precision lets 32 components of the widest vector fit in a ConfigMap.
    projection = Projection(mean, scale, np.ascontiguousarray(axes, np.float32))
    return projection, float(variances.sum() / np.trace(scatter))
