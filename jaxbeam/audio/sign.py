"""The one place where the time sign changes.

The library uses exp(-iωt). FFT bins (NumPy, SciPy, JAX) and SOFA spectra use exp(+iωt).
"""

from typing import Any

from jaxtyping import ArrayLike, Complex

from jaxbeam.core.arrays import namespace


def from_fft(spectra: Complex[ArrayLike, "..."]) -> Complex[Any, "..."]:
    r"""FFT bins or SOFA spectra in the library's time sign, $e^{-i\omega t}$.

    Args:
        spectra: Of any shape, for $e^{+i\omega t}$.

    Returns:
        Their complex conjugate.
    """
    return namespace(spectra).conj(spectra)


def to_fft(spectra: Complex[ArrayLike, "..."]) -> Complex[Any, "..."]:
    r"""The library's spectra as FFT bins, ready for an inverse FFT.

    Args:
        spectra: Of any shape, for $e^{-i\omega t}$.

    Returns:
        Their complex conjugate.
    """
    return from_fft(spectra)


def transfer_functions(w: Any) -> Any:
    """The frequency responses, as FFT bins, of the filters whose summed output is wᴴs."""
    return to_fft(w.conj())


def apply_weights(
    stft: Complex[ArrayLike, "N F T"], w: Complex[ArrayLike, "F N B"]
) -> Complex[Any, "B F T"]:
    """$w^H s$ for every frame of an STFT, in and out in the FFT's own sign.

    Args:
        stft: (N, F, T): channels, frequencies and frames, as SciPy gives it for `audio.T`.
        w: Weights (F, N, B), at the STFT's own frequencies.

    Returns:
        The outputs' STFT (B, F, T).
    """
    xp = namespace(stft, w)
    frames, gains = xp.asarray(stft), xp.asarray(w)
    if frames.ndim != 3 or gains.ndim != 3 or frames.shape[:2] != gains.shape[1::-1]:
        raise ValueError(
            f"An STFT of shape (N, F, T) needs weights (F, N, B), but got {frames.shape} and "
            f"{gains.shape}; transform audio.T, design at the STFT's own frequencies, and use "
            "vmap for a batch."
        )
    precision = {"optimize": True} if xp.__name__ == "numpy" else {"precision": "highest"}
    return xp.einsum("nft,fnb->bft", frames, transfer_functions(gains), **precision)
