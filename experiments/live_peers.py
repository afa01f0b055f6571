"""What people run live today: nara_wpe's online WPE, and SpeexDSP's echo canceller."""

import ctypes
import ctypes.util

import numpy as np

_FRAME, _TAIL = 256, 6400  # samples at 16 kHz; the tail is as long as ours


def online_wpe(audio: np.ndarray) -> np.ndarray:
    """(samples, N), frame by frame, with the settings of nara_wpe's own online example."""
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import OnlineWPE

    frames = stft(audio.T, size=512, shift=128).transpose(1, 2, 0)
    wpe = OnlineWPE(10, 3, 0.9999, channel=audio.shape[1], frequency_bins=frames.shape[1])
    dry = np.array([wpe.step_frame(frame) for frame in frames])
    return istft(dry.transpose(2, 0, 1), size=512, shift=128).T[: len(audio)]


def speex_cancelled(audio: np.ndarray, playback: np.ndarray, rate: int) -> np.ndarray:
    """(samples, N) without the echo of `playback` (samples, P), which must be aligned with it."""
    if (name := ctypes.util.find_library("speexdsp")) is None:
        raise OSError("This needs the SpeexDSP library, such as Debian's libspeexdsp1.")
    speex = ctypes.CDLL(name)
    speex.speex_echo_state_init_mc.restype = ctypes.c_void_p
    made = speex.speex_echo_state_init_mc(_FRAME, _TAIL, audio.shape[1], playback.shape[1])
    state, set_rate = ctypes.c_void_p(made), 24
    speex.speex_echo_ctl(state, set_rate, ctypes.byref(ctypes.c_int(rate)))
    scale = 16000 / abs(audio).max()
    heard = np.ascontiguousarray(audio * scale, np.int16)
    played = np.ascontiguousarray(playback * 16000 / abs(playback).max(), np.int16)
    left = np.zeros_like(heard)
    for start in range(0, len(heard) - _FRAME + 1, _FRAME):
        frames = (each[start:].ctypes.data_as(ctypes.c_void_p) for each in (heard, played, left))
        speex.speex_echo_cancellation(state, *frames)
    speex.speex_echo_state_destroy(state)
    return left / scale
