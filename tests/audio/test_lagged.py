import numpy as np
import pytest

from jaxbeam.audio.lagged import fir_of
from jaxbeam.audio.stft import Framing, istft_blocks

FRAMING, LAGS = Framing(32, 4, 2), (2, 5, 0)


def through_frames(audio, weights):
    spectra = np.pad(FRAMING.spectra(FRAMING.padded(audio)), ((0, 0), (0, 0), (max(LAGS), 0)))
    lagged = np.stack([np.roll(spectra, lag, axis=-1) for lag in LAGS], axis=1)[..., max(LAGS) :]
    outputs = np.einsum("flnb,flnt->fbt", weights.conj(), lagged)
    return np.concatenate(list(istft_blocks([outputs], FRAMING, len(audio))))


def test_it_is_the_mean_response_of_analysis_filtering_and_synthesis(rng):
    weights = rng.normal(size=(17, 3, 2, 3, 2)) @ [1, 1j]
    fir, lead = fir_of(weights, LAGS, FRAMING, 64), 64  # so long that nothing is faded
    for channel in 0, 1:
        responses = []
        for shift in range(FRAMING.hop):
            click = np.zeros((300, 2))
            click[100 + shift, channel] = 1
            responses.append(through_frames(click, weights)[100 + shift - lead :][: len(fir)])
        np.testing.assert_allclose(fir[:, channel], np.mean(responses, axis=0), atol=1e-6)


@pytest.mark.parametrize("lead", [0, 1, 6])
def test_a_short_lead_leaves_a_plain_gain_as_it_is(lead):
    fir = fir_of(np.full((17, 1, 1, 1), 2.0 + 0j), (0,), FRAMING, lead)
    np.testing.assert_allclose(fir[:, 0, 0], 2 * np.eye(len(fir))[lead], atol=1e-6)
