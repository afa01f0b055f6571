"""The one model of what an array hears. At each frequency the channels are Gaussian, with

    R = G (Σ_q p_q v_q v_qᴴ + d K) Gᴴ + σ diag(n).

The kernel gives each source's response v and the diffuse field's coherence K. A recording's
cross-spectral matrices (CSM) give the powers σ, d and p, the gains G and the noise's shares n.
"""

from typing import Any, NamedTuple

from jaxbeam.core.arrays import namespace, product

NOISE, DIFFUSE = 0, 1  # their places among the powers
SOURCES = slice(2, None)
BACKGROUND = slice(None, 2)
# The share of a real microphone's power that no model of it explains, which a fit must take for
# noise. Errors of 1 dB and 5° give this much, and the measured arrays show about as much.
MISMATCH = 0.02


class CovarianceModel(NamedTuple):
    """N channels at F frequencies, with slots for Q sources. An empty slot's response is zero."""

    responses: Any  # v (F, N, Q)
    coherence: Any  # K (F, N, N), of a diffuse field of unit power
    powers: Any  # σ, d and each p: (F, 2 + Q), or (1, 2 + Q) if all frequencies share them
    gains: Any = None  # G (F, N); None is 1
    noise: Any = None  # n (N,); None is 1

    def heard(self) -> Any:
        """G v (F, N, Q)."""
        return self.responses if self.gains is None else self.gains[..., None] * self.responses

    def parts(self) -> tuple[Any, Any, Any]:
        """diag(n), G K Gᴴ and G v: what the three kinds of power multiply."""
        _, coherence, _, gains, noise = self
        eye = namespace(self).eye(coherence.shape[-1], dtype=self.powers.dtype)
        if gains is not None:
            coherence = gains[..., None] * coherence * gains[:, None].conj()
        return eye if noise is None else noise * eye, coherence, self.heard()

    def matrices(self) -> Any:
        """R (F, N, N)."""
        (noise, diffuse, responses), powers = self.parts(), self.powers[:, None]
        background = powers[..., NOISE, None] * noise + powers[..., DIFFUSE, None] * diffuse
        return background + product(responses * powers[..., SOURCES], responses.conj().mT)
