"""Our variant of the M-ResUNet of Gao et al., built from their text."""

import contextlib
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_SLOPE = 0.2


def _mixed(features: Tensor, weight: Tensor) -> Tensor:
    """A 1 by 1 by 1 convolution as a matrix product. On one thread torch's own is slow, and reorders the channels."""
    return F.linear(features.movedim(1, -1), weight.flatten(1)).movedim(-1, 1)


class _Convolution(nn.Conv3d):
    def forward(self, input: Tensor) -> Tensor:
        if self.kernel_size == (1, 1, 1):
            return _mixed(input, self.weight)
        # On a CPU in bfloat16, the weights' gradient is wrong at random where an axis is shorter than the kernel.
        thin = any(size < kernel for size, kernel in zip(input.shape[2:], self.kernel_size, strict=True))
        with torch.autocast("cpu", enabled=False) if thin and input.is_cpu else contextlib.nullcontext():
            output = super().forward(input.float() if thin else input)
        return output.contiguous(memory_format=torch.channels_last_3d)


def _layer(inputs: int, outputs: int, kernel: Sequence[int] = (1, 1, 1)) -> nn.Sequential:
    size = kernel[0], kernel[1], kernel[2]
    convolution = _Convolution(inputs, outputs, size, padding=(size[0] // 2, size[1] // 2, size[2] // 2), bias=False)
    nn.init.kaiming_normal_(convolution.weight, _SLOPE)
    # In place on the product's transposed view, it would cost a copy in the backward pass.
    return nn.Sequential(convolution, nn.LeakyReLU(_SLOPE, inplace=size != (1, 1, 1)))


def _block_a(inputs: int, outputs: int, kernel: Sequence[int]) -> nn.Sequential:
    """A double convolution."""
    return nn.Sequential(_layer(inputs, outputs, kernel), _layer(outputs, outputs, kernel))


class _BlockB(nn.Module):
    """A multiple residual: each convolution, and the pair, has a path around it."""

    def __init__(self, width: int, kernel: Sequence[int]) -> None:
        super().__init__()
        self.first, self.second = _layer(width, width, kernel), _layer(width, width, kernel)

    def forward(self, features: Tensor) -> Tensor:
        middle = features + self.first(features)
        return (features + middle + self.second(middle)) / 3


class MResUNet(nn.Module):
    """Maps (batch, 1, lines, traces, time) of any size to its signal. An axis marked `flat` is not convolved.

    It has no bias, so scaling the input scales the output.
    """

    def __init__(self, width: int, flat: Sequence[bool]) -> None:
        super().__init__()
        kernel = [1 if each else 3 for each in flat]
        self.stride = tuple(1 if each else 2 for each in flat)
        self.enter = _block_a(1, width, kernel)
        self.down = nn.ModuleList(
            nn.Sequential(_layer(each, 2 * each), _BlockB(2 * each, kernel)) for each in (width, 2 * width)
        )
        self.narrow = nn.ModuleList(_layer(2 * each, each) for each in (2 * width, width))
        self.up = nn.ModuleList([_BlockB(2 * width, kernel), _layer(width, width, kernel)])
        self.enhance = nn.Sequential(_layer(2 * width, width), _BlockB(width, kernel))
        self.head = nn.Sequential(_layer(3 * width, width), _layer(width, width // 2))
        self.last = nn.Conv3d(width // 2 + width, 1, 1, bias=False)

    def _shrunk(self, features: Tensor) -> Tensor:
        """The mean of each cell, by planes. torch's pooling in 3-D reorders the channels, and has no 16-bit form."""
        planes = F.avg_pool2d(features.transpose(1, 2).flatten(0, 1), self.stride[1:])
        return planes.movedim(1, -1).unflatten(0, (len(features), -1, self.stride[0])).mean(2).movedim(-1, 1)

    def _enlarged(self, features: Tensor) -> Tensor:
        return F.interpolate(features, scale_factor=tuple(map(float, self.stride)))

    def forward(self, data: Tensor) -> Tensor:
        shape = data.shape[2:]
        padding = [
            each for size, step in zip(shape[::-1], self.stride[::-1], strict=True) for each in (0, -size % step**2)
        ]

        # The U-shaped path.
        fine = self.enter(F.pad(data[:, 0], padding)[..., None].movedim(-1, 1))  # so torch keeps the channels last
        middle = self.down[0](self._shrunk(fine))
        coarse = self.down[1](self._shrunk(middle))
        decoded = self.up[0](middle + self._enlarged(self.narrow[0](coarse)))
        decoded = self.up[1](fine + self._enlarged(self.narrow[1](decoded)))

        # The head descends from three branches. Each is mixed alone, since joining them is slower than the product.
        of_decoded, of_fine, of_enhanced = self.head.get_parameter("0.0.weight").chunk(3, 1)
        enhanced = self._enlarged(_mixed(self.enhance(middle), of_enhanced))
        descended = self.head[1](F.leaky_relu(_mixed(decoded, of_decoded) + _mixed(fine, of_fine) + enhanced, _SLOPE))
        of_descended, of_decoded = self.last.weight.split([descended.shape[1], decoded.shape[1]], 1)
        signal = _mixed(descended, of_descended).float() + _mixed(decoded, of_decoded)
        return signal[..., : shape[0], : shape[1], : shape[2]]
