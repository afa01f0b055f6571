"""The public names, which `jaxbeam` hands out."""

from jaxbeam import plot
from jaxbeam.audio.bank import (
    FilterBank,
    Stream,
    apply_filters,
    start_stream,
    stream_step,
    switch_filters,
)
from jaxbeam.audio.design import filters_from_weights
from jaxbeam.audio.sign import apply_weights, from_fft, to_fft
from jaxbeam.audio.spectra import covariance, istft, stft
from jaxbeam.beams.axisymmetric import axisymmetric
from jaxbeam.beams.constrained import lcmv_weights, mvdr_weights, rtf_weights
from jaxbeam.beams.filters import beam_filters
from jaxbeam.beams.masked import gev_weights, rtf, souden_weights, wiener_weights
from jaxbeam.beams.metrics import beam_pattern, directivity_index, white_noise_gain
from jaxbeam.beams.spherical import mode_strengths, spherical_transform, spherical_weights
from jaxbeam.beams.steering import beam_weights
from jaxbeam.calibration.calibrate import Calibration, Measurements, calibrate
from jaxbeam.calibration.self_calibrate import SelfCalibration, self_calibrate
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.diagnosis.health import Health, check_channels
from jaxbeam.diagnosis.inspection import Inspection, inspect_array
from jaxbeam.diagnosis.verify import Check, verify
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.curve import Curve
from jaxbeam.field.differentiation import receive
from jaxbeam.field.directivity import Tabulated
from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, PlaneWaves, PointSources
from jaxbeam.field.patterns import pattern
from jaxbeam.field.sources import plane_wave_field, point_source_field, wavenumber
from jaxbeam.imaging.grids import Grid
from jaxbeam.imaging.maps import PowerMap, map_sources
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.measurements import load_measurements
from jaxbeam.io.arrays.models import save_array
from jaxbeam.io.arrays.sensitivities import load_sensitivities
from jaxbeam.io.audio.filter_files import load_filters, save_filters
from jaxbeam.io.audio.filtering import filter_recording
from jaxbeam.io.audio.folders import save_talkers
from jaxbeam.io.audio.recordings import Recording, load_recording, open_recording
from jaxbeam.io.audio.writing import save_recording
from jaxbeam.io.maps import save_map
from jaxbeam.io.turns import load_turns, save_turns
from jaxbeam.learn.adapt import adapt
from jaxbeam.learn.fit import Fit, fit
from jaxbeam.learn.objectives import leave_one_out_error, negative_log_likelihood
from jaxbeam.learn.regularisation import learn_reg
from jaxbeam.learn.tune import auto_reg
from jaxbeam.localisation.locate import Sources, locate
from jaxbeam.localisation.maps import direction_map
from jaxbeam.localisation.track import Tracks, track
from jaxbeam.localisation.tracker import Present
from jaxbeam.model.layers import cacgmm, wpd, wpe
from jaxbeam.model.shoebox import room_responses
from jaxbeam.rendering.encode import encode_filters
from jaxbeam.rendering.render import render_filters
from jaxbeam.separation.separate import Talkers, separate
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.solve.errors import expected_error, mean_normalised_error
from jaxbeam.solve.estimators import Collocation, MinimumNorm
from jaxbeam.solve.weights import estimate, kernel_coefficients, weights
from jaxbeam.special.bessel import radial
from jaxbeam.special.harmonics import harmonics, project
from jaxbeam.special.polynomials import (
    differentiate,
    from_polynomial,
    hobson,
    space_dimensions,
    to_polynomial,
)
from jaxbeam.special.rotation import rotate, rotation_matrix
from jaxbeam.special.sphere import angles, quadrature, unit_vectors
from jaxbeam.streaming.separation import Separation, separation_step, start_separation
from jaxbeam.streaming.tracking import start_tracker, tracker_step

__all__ = [
    "Adaptive",
    "Calibration",
    "Check",
    "Collocation",
    "Curve",
    "Fault",
    "FilterBank",
    "Fit",
    "Grid",
    "Health",
    "Inspection",
    "Measurements",
    "Microphones",
    "MinimumNorm",
    "PlaneWaves",
    "PointSources",
    "PowerMap",
    "Present",
    "Recording",
    "RigidSphere",
    "SelfCalibration",
    "Separation",
    "Sources",
    "Stream",
    "Tabulated",
    "Talkers",
    "Tracks",
    "adapt",
    "angles",
    "apply_filters",
    "apply_weights",
    "auto_reg",
    "axisymmetric",
    "beam_filters",
    "beam_pattern",
    "beam_weights",
    "cacgmm",
    "calibrate",
    "check_channels",
    "covariance",
    "differentiate",
    "direction_map",
    "directivity_index",
    "encode_filters",
    "estimate",
    "expected_error",
    "filter_recording",
    "filters_from_weights",
    "fit",
    "from_fft",
    "from_polynomial",
    "gev_weights",
    "harmonics",
    "hobson",
    "inspect_array",
    "istft",
    "kernel_coefficients",
    "kernel_matrix",
    "lcmv_weights",
    "learn_reg",
    "leave_one_out_error",
    "load_array",
    "load_filters",
    "load_measurements",
    "load_recording",
    "load_sensitivities",
    "load_turns",
    "locate",
    "map_sources",
    "mean_normalised_error",
    "mode_strengths",
    "mvdr_weights",
    "negative_log_likelihood",
    "open_recording",
    "pattern",
    "plane_wave_field",
    "plot",
    "point_source_field",
    "project",
    "quadrature",
    "radial",
    "receive",
    "render_filters",
    "response",
    "room_responses",
    "rotate",
    "rotation_matrix",
    "rtf",
    "rtf_weights",
    "save_array",
    "save_filters",
    "save_map",
    "save_recording",
    "save_talkers",
    "save_turns",
    "self_calibrate",
    "separate",
    "separation_step",
    "souden_weights",
    "space_dimensions",
    "spherical_transform",
    "spherical_weights",
    "start_separation",
    "start_stream",
    "start_tracker",
    "stft",
    "stream_step",
    "switch_filters",
    "to_fft",
    "to_polynomial",
    "track",
    "tracker_step",
    "unit_vectors",
    "verify",
    "wavenumber",
    "weights",
    "white_noise_gain",
    "wiener_weights",
    "wpd",
    "wpe",
]
