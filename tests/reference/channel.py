"""Gaussian channel priors as a mean and a dense covariance, and their update."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import j0

from .data import PROFILES


class Prior(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray


class Estimate(NamedTuple):
    mean: np.ndarray
    var: np.ndarray
    extrinsic_mean: np.ndarray
    extrinsic_var: np.ndarray


def tap_responses(delays, powers_db, subcarriers, spacing):
    """One column per tap: its frequency response times its share of the amplitude."""
    powers = 10 ** (np.asarray(powers_db) / 10)
    phases = np.outer(np.arange(subcarriers) * spacing, delays)
    return np.exp(-2j * np.pi * phases) * np.sqrt(powers / powers.sum())


def from_taps(delays, powers_db, subcarriers, spacing, specular=False):
    taps = tap_responses(delays, powers_db, subcarriers, spacing)
    fixed, fading = np.split(taps, [int(specular)], axis=1)
    return Prior(fixed.sum(axis=1), fading @ fading.conj().T)


def from_profile(name, subcarriers=300, spacing=15e3, delay_spread=None, known_phase=False):
    """A line of sight of unknown phase has the second moments of one more fading path."""
    profile = PROFILES[name]
    delays = np.multiply(profile["delays"], delay_spread if profile["normalized_delays"] else 1e-9)
    return from_taps(
        delays, profile["powers_db"], subcarriers, spacing, profile["los"] and known_phase
    )


def from_max_delay(max_delay, subcarriers, spacing):
    """The Fourier transform of a rectangle on [0, max_delay]."""
    cycles = np.arange(subcarriers) * spacing * max_delay
    return Prior(np.zeros(subcarriers), toeplitz(np.sinc(cycles) * np.exp(-1j * np.pi * cycles)))


def moving(prior, symbols, doppler, symbol_duration):
    """`prior` on each of several OFDM symbols, with Jakes' correlation between them."""
    in_time = toeplitz(j0(2 * np.pi * doppler * symbol_duration * np.arange(symbols)))
    return Prior(np.tile(prior.mean, symbols), np.kron(in_time, prior.cov))


def literal_update(prior, observed, variance):
    """The paper's formula for the message to h_i, as printed: one linear system for each i."""
    mean, var = prior.mean.astype(complex), prior.cov.diagonal().real.copy()
    for i in range(len(mean)):
        rest = np.flatnonzero(np.isfinite(variance) & (np.arange(len(mean)) != i))
        system = np.diag(variance[rest]) + prior.cov[np.ix_(rest, rest)]
        weights = np.linalg.solve(system, prior.cov[rest, i]).conj()
        mean[i] += weights @ (observed[rest] - prior.mean[rest])
        var[i] -= (weights @ prior.cov[rest, i]).real
    # The belief is that message times the observation's own.
    gain = var / (var + variance)
    return Estimate(mean + gain * (observed - mean), var / (1 + var / variance), mean, var)


def update(prior, precision, information):
    """The Estimate and the posterior covariance, given messages in natural parameters.

    With S = sqrt(precision) it factors I + S cov S, so it needs no inverse and no factor of the
    prior. The diagonal of that matrix's inverse is 1 - precision * var, free of cancellation.
    """
    seen = np.flatnonzero(precision)
    root = np.sqrt(precision[seen])
    cross = root[:, None] * prior.cov[seen]
    identity = np.eye(len(seen))
    lower = np.linalg.cholesky(identity + cross[:, seen] * root)
    surprise = information[seen] / root - root * prior.mean[seen]
    explained, whitened, inverse = (
        solve_triangular(lower, side, lower=True) for side in (cross, surprise, identity)
    )
    mean = prior.mean + explained.conj().T @ whitened
    cov = prior.cov - explained.conj().T @ explained
    var = cov.diagonal().real.copy()

    extrinsic_mean, extrinsic_var = mean.copy(), var.copy()
    extrinsic_var[seen] /= (abs(inverse) ** 2).sum(axis=0)
    extrinsic_mean[seen] -= extrinsic_var[seen] * root * (inverse.conj().T @ whitened)
    return Estimate(mean, var, extrinsic_mean, extrinsic_var), cov
