"""A live beam that turns from one tone to another, at once and with a cross-fade."""

import matplotlib.pyplot as plt
import numpy as np

import jaxbeam as jb

rate, block = 16000, 64
mics = jb.load_array("uma16")
looks, hertz = jb.unit_vectors(np.array([30, 150])), np.array([500, 1300])
time = np.arange(4096) / rate
lead = mics.positions @ looks.T / 343
audio = 0.3 * np.cos(2 * np.pi * hertz * (time[:, None, None] + lead)).sum(axis=-1)
first, second = (jb.beam_filters(mics, look[None], rate) for look in looks)

figure, panels = plt.subplots(2, 2, figsize=(9, 4.2), layout="constrained", sharex="col")
for (wave, spectrum), fade in zip(panels, [0, 0.02], strict=True):
    stream, blocks = jb.start_stream(first, block_size=block), []
    for start in range(0, len(audio), block):
        if start == 2048:
            stream = jb.switch_filters(stream, second, fade=fade)
        stream, output = jb.stream_step(stream, audio[start : start + block])
        blocks.append(output[:, 0])
    beam = np.concatenate(blocks)
    wave.plot(1000 * (time - time[2048])[1900:2500], beam[1900:2500], linewidth=0.9)
    wave.set(title=f"The beam turns over {1000 * fade:g} ms", ylabel="Output")
    levels = abs(np.fft.rfft(beam[1024:3072] * np.hanning(2048))) / 512
    spectrum.plot(np.fft.rfftfreq(2048, 1 / rate), 20 * np.log10(levels + 1e-9), "C1")
    spectrum.set(title="Its spectrum around the turn", ylabel="Level (dB)", ylim=(-120, 0))
wave.set_xlabel("Time from the turn (ms)")
spectrum.set_xlabel("Frequency (Hz)")
figure.savefig("streaming.png", dpi=90)
