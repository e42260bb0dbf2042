"""The paper's steps in plain Python, one number at a time, sharing no code with the package."""

import math


class Function:
    """A piecewise-linear function on evenly spaced nodes."""

    def __init__(self, low, high, values):
        self.low, self.high, self.values = low, high, list(values)

    def place(self, x):
        b = (len(self.values) - 1) * (x - self.low) / (self.high - self.low)
        q = min(max(math.floor(b), 0), len(self.values) - 2)
        return q, b - q

    def __call__(self, x):
        q, psi = self.place(x)
        return (1 - psi) * self.values[q] + psi * self.values[q + 1]

    def slope(self, x):
        q, _ = self.place(x)
        gap = (self.high - self.low) / (len(self.values) - 1)
        return (self.values[q + 1] - self.values[q]) / gap

    def cover(self, x):
        if self.low <= x <= self.high:
            return False
        low, high, n = min(self.low, x), max(self.high, x), len(self.values)
        self.values = [self(low + (high - low) * i / (n - 1)) for i in range(n)]
        self.low, self.high = low, high
        return True


def output(operator, inputs):
    return sum(function(x) for function, x in zip(operator, inputs, strict=True))


def project(operator, inputs, z, alpha):
    difference = z - output(operator, inputs)
    places = [function.place(x) for function, x in zip(operator, inputs, strict=True)]
    chi = sum((1 - psi) ** 2 + psi**2 for _, psi in places)
    for function, (q, psi) in zip(operator, places, strict=True):
        function.values[q] += alpha * difference * (1 - psi) / chi
        function.values[q + 1] += alpha * difference * psi / chi


def threshold(zeta, delta):
    if abs(zeta) >= delta:
        return zeta
    return delta if zeta >= 0 else -delta


def descend(layers, x, z, *, mu, delta, alpha, root_alpha):
    """One record through a list of layers, each a list of operators. Says what happened."""
    sums = [x]
    for layer in layers:
        sums.append([output(operator, sums[-1]) for operator in layer])
    residual = z - sums[-1][0]
    increments, wanted = [mu * residual], [[z]]
    for layer, phi in zip(layers[:0:-1], sums[-2:0:-1], strict=True):
        increments = [
            sum(
                above / (len(phi) * threshold(operator[k].slope(phi[k]), delta))
                for operator, above in zip(layer, increments, strict=True)
            )
            / len(layer)
            for k in range(len(phi))
        ]
        wanted.insert(0, [a + b for a, b in zip(phi, increments, strict=True)])
    if not abs(z - output(layers[-1][0], wanted[-2])) < abs(residual):
        return "rejected"
    for operator, goal in zip(layers[0], wanted[0], strict=True):
        project(operator, x, goal, alpha)
    grown = False
    for layer, inputs, goals in zip(layers[1:], wanted, wanted[1:], strict=False):
        for operator, goal in zip(layer, goals, strict=True):
            for function, value in zip(operator, inputs, strict=True):
                grown |= function.cover(value)
            project(operator, inputs, goal, root_alpha)
    return "grown" if grown else "accepted"
