"""Profile `paper`: Algorithm 1 of Khamesi, Cohen, Adams and Bodenham.

The paper leaves these details open. They are given in its notation.

- Θ starts with the batch warm start that the paper allows, and equals weighted least squares at every step.
- The velocity's moments start 12 steps before the grace period ends, or 2 * `rank` + 4 if that is more.
  Earlier velocities are huge, and would swamp them.
- The augmented covariance is usually singular, so D² is the Mahalanobis distance on its range. That equals
  the formula of the paper's lemma whenever the formula's inverses exist.
- Of eigenvalues whose moduli tie, the larger real part comes first, and then the positive imaginary part.
- Spectra are aligned by Π or Πᵀ, whichever comes nearer to the previous spectrum.
- βₙ is used and not its limit, with n counted from the start of the moments.
"""
