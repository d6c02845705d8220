"""PyTorch's modules, to the library's kernels or to from_torch, and back."""

import copy

import numpy as np
import pytest
import torch
from harness import learnable_images, write_data
from samples import on_first_rank, table
from torch import nn

import cubimax

IMAGES, CLASSES = learnable_images(200, 0)
PIXELS = torch.tensor(IMAGES / 255).float()


def network(seed, width=4):
    torch.manual_seed(seed)
    return nn.Sequential(
        *(nn.Conv2d(2, width, 3, stride=2, bias=False), nn.BatchNorm2d(width), nn.ReLU()),
        *(nn.Conv2d(width, 4, 3, stride=2), nn.BatchNorm2d(4), nn.ELU(), nn.Flatten()),
        *(nn.Linear(48, 8), nn.LayerNorm(8), nn.Dropout(), nn.Linear(8, 3)),
    )


def with_statistics(module):
    for _ in range(5):
        module.train()(PIXELS)
    return module


def assert_is_trained(module, result):
    scores = module(PIXELS).detach().numpy()
    assert scores == pytest.approx(result.scores(IMAGES), abs=1e-3)
    assert np.mean(scores.argmax(1) == CLASSES) > 0.9


def test_a_module_is_trained_by_the_kernels_and_goes_on_from_a_checkpoint():
    module = with_statistics(network(cubimax.rank()))
    before = copy.deepcopy(module.state_dict())
    on_first_rank(lambda: write_data("data.h5", (IMAGES, CLASSES)))
    cubimax.solve("adversarial", "data.h5", model=module, max_iterations=5, output="run")
    assert module.training
    assert all(torch.equal(own, before[name]) for name, own in module.state_dict().items())
    result = cubimax.solve("adversarial", "data.h5", model=network(7), max_iterations=40, output="run", resume=True)
    assert_is_trained(result.load_into(module), result)
    assert_is_trained(cubimax.load("run").load_into(network(8)), result)

    other = network(9, width=5)
    with pytest.raises(ValueError, match="other layers"):
        cubimax.solve("adversarial", "data.h5", model=other, output="run", resume=True)
    before = copy.deepcopy(other.state_dict())
    with pytest.raises(ValueError, match="not the run's model"):
        result.load_into(other)
    assert all(torch.equal(own, before[name]) for name, own in other.state_dict().items())
    module[5] = nn.Tanh()
    with pytest.raises(ValueError, match="other scores"):
        result.load_into(module)


@pytest.mark.filterwarnings("ignore")
def test_folded_normalisations_come_back():
    on_first_rank(lambda: torch.onnx.export(with_statistics(network(0)).eval(), (PIXELS[:2],), "folded.onnx"))
    result = cubimax.solve("adversarial", (IMAGES, CLASSES), model="folded.onnx", max_iterations=40, output="run")
    assert len(result.weights) < len(list(network(0).parameters())) - 2
    for own in result, cubimax.load("run"):
        assert_is_trained(own.load_into(network(1)), result)


def test_built_in_models_load_too():
    features, labels = table()
    result = cubimax.solve("dro", (features, labels), model="mlp", hidden=(6,), activation="elu", max_iterations=9)
    module = result.load_into(nn.Sequential(nn.Linear(5, 6), nn.ELU(), nn.Linear(6, 1)))
    assert module(torch.tensor(features).float()).detach()[:, 0].numpy() == pytest.approx(
        result.scores(features), abs=1e-4
    )
    result = cubimax.solve("auc", (features, labels))
    assert result.load_into(nn.Linear(5, 1)).weight.detach().numpy()[0] == pytest.approx(result.x[:5])


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.steps, self.head = nn.GRU(40, 12, batch_first=True), nn.Linear(12, 3)
        self.head.bias.requires_grad = False

    def forward(self, images):
        return self.head(self.steps(images.transpose(1, 2).flatten(2))[0].mean(1))


def test_from_torch_trains_a_model_that_the_kernels_lack():
    def f(model, shift, rows, labels):
        return nn.functional.cross_entropy(model(rows + shift), labels, reduction="none") - 5 * shift.square().sum(
            (1, 2, 3)
        )

    torch.manual_seed(0)
    module = Recurrent()
    with pytest.raises(ValueError, match="frozen"):
        cubimax.solve("adversarial", (IMAGES, CLASSES), model=module)
    frozen = module.head.bias.clone()
    problem = cubimax.from_torch(f, module, torch.zeros(2, 17, 20), y_per_sample=True)
    with torch.no_grad():
        result = cubimax.solve(problem, (IMAGES, CLASSES), max_iterations=80, final_samples=20)
    assert np.mean(result.load_into(module)(PIXELS).argmax(1).numpy() == CLASSES) > 0.9
    assert torch.equal(module.head.bias, frozen)
    with pytest.raises(ValueError, match="from_torch"):
        cubimax.solve("adversarial", (IMAGES, CLASSES), model=module.requires_grad_())


def test_a_function_that_goes_around_its_x_is_refused():
    module = nn.Linear(5, 1)

    def f(model, y, rows, labels):
        return y * ((model(rows) + module(rows))[:, 0] - labels - y / 2)

    with pytest.raises(ValueError, match="would stay untrained"):
        cubimax.solve(cubimax.from_torch(f, module, 0.0, y_per_sample=True, dtype=torch.float32), table())
