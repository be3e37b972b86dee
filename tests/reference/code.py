"""Convolutional codes: the encoder, the sum over all codewords, and a log-domain BCJR."""

from typing import NamedTuple

import numpy as np

from .bits import extrinsics, log_weights, marginal, words

ADD = {"log-map": np.logaddexp, "max-log": np.maximum}


class Decoded(NamedTuple):
    llr: np.ndarray
    extrinsic: np.ndarray


class Code:
    """Takes the arguments of fastrx.ConvCode; `wrap` is the circular extension of tail-biting.

    A branch of the trellis is a content of the shift register, the newest bit on top. It leaves
    the state `branch % states` and enters the state `branch // 2`.
    """

    def __init__(self, generators, feedback=None, termination="zero", puncture=None, wrap=0):
        self.termination = termination
        self.wrap = wrap
        self.memory = max(*map(abs, generators), feedback or 0).bit_length() - 1
        self.states = 2**self.memory
        self.tail = self.memory if termination == "zero" else 0
        self.pattern = np.array(puncture or [[1]] * len(generators), bool).T

        def parities(taps):
            return np.array([(taps & branch).bit_count() % 2 for branch in range(2 * self.states)])

        self.inputs = parities(feedback or self.states)
        self.outputs = np.stack([parities(abs(g)) ^ (g < 0) for g in generators], axis=-1)

    def sent(self, info_length):
        """Which outputs survive puncturing, of shape (steps, generators)."""
        return self.pattern[np.arange(info_length + self.tail) % len(self.pattern)]

    def coded_length(self, info_length):
        return int(self.sent(info_length).sum())

    def info_length(self, capacity):
        used = self.sent(capacity * len(self.pattern)).sum(axis=1).cumsum()
        return int((used <= capacity).sum()) - self.tail

    def _shift(self, bits, state):
        """The branches that `bits` and the tail take from `state`."""
        branches = []
        for bit in np.moveaxis(bits, -1, 0):
            branches.append(state + self.states * (self.inputs[state] != bit))
            state = branches[-1] // 2
        for _ in range(self.tail):
            branches.append(state)
            state = state // 2
        return np.stack(branches, axis=-1)

    def encode(self, bits):
        bits = np.asarray(bits)
        start = np.zeros(bits.shape[:-1], int)
        if self.termination == "tail-biting":
            every = np.arange(self.states)
            closes = self._shift(bits[..., None, :], every)[..., -1] // 2 == every
            if (closes.sum(axis=-1) != 1).any():
                raise ValueError("no single state is both the start and the end")
            start = closes.argmax(axis=-1)
        outputs = self.outputs[self._shift(bits, start)]
        return outputs[..., self.sent(bits.shape[-1])].astype(np.uint8)

    def enumerate(self, llr, prior=None, algorithm="log-map"):
        """Decode by the definition, a sum over all codewords."""
        messages = words(self.info_length(llr.shape[-1]))
        codewords = self.encode(messages)
        metric = 0 if prior is None else sum(log_weights(prior, messages))
        joint = metric + sum(log_weights(llr, codewords))
        posterior = np.stack([marginal(joint, bit, algorithm) for bit in messages.T], axis=-1)
        return Decoded(posterior, extrinsics(metric, llr, codewords, algorithm))

    def decode(self, llr, prior=None, algorithm="log-map"):
        """Decode frames (..., coded_length) with the BCJR."""
        info_length = self.info_length(llr.shape[-1])
        sent = self.sent(info_length)
        is_short = info_length <= 3 * (self.memory + 1) and self.states <= 256
        circles = self.termination == "tail-biting" and is_short
        coded = np.zeros((*llr.shape[:-1], *sent.shape))
        coded[..., sent] = llr
        info = np.zeros((*coded.shape[:-1], 1))
        info[..., :info_length, 0] = 0 if prior is None else prior

        from_info = sum(log_weights(info, self.inputs[:, None]))
        from_coded = sum(log_weights(coded, self.outputs))
        surroundings = self._on_circles if circles else self._surroundings
        others = surroundings(from_info + from_coded, ADD[algorithm]) + from_info
        posterior = marginal((others + from_coded)[..., :info_length, :], self.inputs, algorithm)
        return Decoded(posterior, extrinsics(others, coded, self.outputs, algorithm)[..., sent])

    def _on_circles(self, gamma, add):
        """The same, summed over the paths that end in the state in which they start."""
        pinned = np.where(np.eye(self.states), 0, -np.inf)
        each = np.repeat(gamma[..., None, :, :], self.states, axis=-3)
        return add.reduce(self._sweep(each, add, pinned, pinned, 0), axis=-3)

    def _surroundings(self, gamma, add):
        """alpha + beta around each branch of `gamma`, which is (..., steps, branches)."""
        anywhere = np.zeros(self.states)
        at_zero = np.where(np.arange(self.states) == 0, 0, -np.inf)
        alpha = anywhere if self.termination in ("tail-biting", "open") else at_zero
        beta = at_zero if self.termination == "zero" else anywhere
        wrap = self.wrap if self.termination == "tail-biting" else 0
        return self._sweep(gamma, add, alpha, beta, wrap)

    def _sweep(self, gamma, add, alpha, beta, wrap):
        steps, half = gamma.shape[-2], self.states
        leaves, enters = np.arange(2 * half) % half, np.arange(2 * half) // 2
        total = np.zeros_like(gamma)
        for t in range(-wrap, steps):
            if t >= 0:
                total[..., t, :] += alpha[..., leaves]
            paths = alpha[..., leaves] + gamma[..., t % steps, :]
            alpha = add(paths[..., 0::2], paths[..., 1::2])
        for t in reversed(range(steps + wrap)):
            if t < steps:
                total[..., t, :] += beta[..., enters]
            paths = beta[..., enters] + gamma[..., t % steps, :]
            beta = add(paths[..., :half], paths[..., half:])
        return total
