"""Seeded PyTorch modules that draw on every operation."""

import random

import torch
from torch import nn
from torch.nn import functional

SMOOTH = [nn.Softplus, nn.Tanh, nn.Sigmoid, nn.GELU, lambda: nn.GELU("tanh"), nn.SiLU, nn.ELU, nn.Mish]
KINKED = [nn.ReLU, nn.ReLU6, nn.PReLU, nn.SELU, lambda: nn.LeakyReLU(0.2), lambda: nn.ELU(0.6)]


class Joined(nn.Module):
    def __init__(self, join, *branches):
        super().__init__()
        self.join = join
        self.branches = nn.ModuleList(branches)

    def forward(self, x):
        return self.join(x, *(branch(x) for branch in self.branches))


class Scaled(nn.Module):
    """Times one parameter, plus another, each of any shape that broadcasts."""

    def __init__(self, *shapes):
        super().__init__()
        self.scale, self.shift = (nn.Parameter(torch.randn(shape)) for shape in shapes)

    def forward(self, x):
        return x * self.scale + self.shift


class Drawing:
    def __init__(self, seed, smooth):
        self.dice = random.Random(seed)
        self.smooth = smooth

    def activation(self):
        return self.dice.choice(SMOOTH if self.smooth else SMOOTH + 2 * KINKED)()

    def divisor(self, count):
        return self.dice.choice([k for k in range(1, count + 1) if count % k == 0])

    def convolution(self, channels, *sides):
        pick = self.dice.randint
        sizes = [pick(1, min(5, side)) for side in sides]
        dilations = [pick(1, 2) if 2 * size - 1 <= side else 1 for size, side in zip(sizes, sides, strict=True)]
        groups = self.dice.choice([1, self.divisor(channels)])
        filters = groups * pick(1, max(1, 20 // groups))
        strides, pads = [pick(1, 2), pick(1, 3)], [pick(0, 2), pick(0, 2)]
        return nn.Conv2d(channels, filters, sizes, strides, pads, dilations, groups, bias=self.dice.random() < 0.7)

    def pooling(self, _channels, *sides):
        sizes = [self.dice.randint(1, min(3, side)) for side in sides]
        window = sizes, [self.dice.randint(1, 2) for _ in sides], [self.dice.randint(0, size // 2) for size in sizes]
        if self.smooth or self.dice.random() < 0.5:
            return nn.AvgPool2d(*window, count_include_pad=self.dice.random() < 0.5)
        return nn.MaxPool2d(*window, ceil_mode=min(sizes) > 2)

    def normalisation(self, channels, height, width):
        choices = [nn.BatchNorm2d(channels)]
        if height * width > 3:
            choices += [nn.GroupNorm(self.divisor(channels), channels), nn.InstanceNorm2d(channels, affine=True)]
            choices += [nn.LayerNorm([height, width]), nn.LayerNorm([channels, height, width])]
        return self.dice.choice(choices)

    def branches(self, channels, height, _width):
        def branch():
            return nn.Sequential(nn.Conv2d(channels, channels, 3, padding=1), self.activation())

        gate = nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Conv2d(channels, channels, 1), nn.Sigmoid())
        axis, shared = self.dice.randint(1, 3), nn.Sequential(branch()[0], nn.Tanh())
        return self.dice.choice(
            [
                Joined(lambda x, a: x + a, branch()),
                Joined(lambda _, a, b: a * b - a / 2, branch(), branch()),
                Joined(lambda x, a: x * a, gate),
                Joined(lambda x, a: torch.cat([a, x], axis), branch()),
                Joined(lambda x, a: a - x.mean(2, keepdim=True), nn.Sequential(shared, shared)),
                Joined(lambda _, a: a.transpose(2, 3), nn.Sequential(self.turned(), nn.Linear(height, 5))),
            ]
        )

    def turned(self, *_shape):
        return Joined(lambda x: x.transpose(2, 3))

    def moved(self, *_shape):
        moves = [lambda x: functional.pad(x, (1, 0, 0, 2), value=0.5), lambda x: x[:, ::2], lambda x: x.flip(3)]
        return Joined(self.dice.choice(moves))

    def scaled(self, *shape):
        return Scaled(*([self.dice.choice([1, side]) for side in shape] for _ in range(2)))


def random_module(seed, shape, classes, smooth=False):
    torch.manual_seed(seed)
    draw = Drawing(seed, smooth)
    kinds = [draw.convolution, draw.pooling, draw.normalisation, draw.branches, draw.branches, draw.moved, draw.scaled]
    model = nn.Sequential(draw.convolution(*shape)).eval()
    for _ in range(draw.dice.randint(3, 6)):
        model.append(draw.dice.choice(kinds)(*model(torch.zeros(1, *shape)).shape[1:]).eval())
        if draw.dice.random() < 0.5:
            model.append(draw.activation())
    model.append(nn.Flatten() if draw.dice.random() < 0.7 else Joined(lambda x: x.mean((2, 3))))
    model.extend([nn.Linear(model(torch.zeros(1, *shape)).shape[1], 9), draw.activation(), nn.Linear(9, classes)])
    with torch.no_grad():
        for tensor in model.state_dict().values():
            if tensor.is_floating_point():
                tensor += 0.1 * torch.randn_like(tensor)
    return model.eval()
