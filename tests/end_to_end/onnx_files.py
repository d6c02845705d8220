"""Writes and runs ONNX files for the tests."""

import json
import subprocess

import numpy as np
import onnx
import onnxruntime
from harness import BUILD, SOURCE
from onnx import helper, numpy_helper

EXPORTED = SOURCE / "tests/exported"
onnxruntime.set_default_logger_severity(4)


def node(operation, inputs, output, **attributes):
    return helper.make_node(operation, inputs.split(), output.split(), name=f"to {output}", **attributes)


def write_model(path, nodes, stored, shape, opset=13, inputs=("x",)):
    """From the input x of that shape, with the batch's side, to the output y."""
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape) for name in inputs],
        [helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, None)],
        [numpy_helper.from_array(a.astype("f4") if a.dtype.kind == "f" else a, name) for name, a in arrays.items()],
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", opset)]), str(path))
    return path


def stored_in(path):
    return {tensor.name: numpy_helper.to_array(tensor) for tensor in onnx.load(str(path)).graph.initializer}


def runtime_outputs(path, rows):
    """ONNX Runtime's, in batches of the file's own size."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    (given,) = session.get_inputs()
    batch = given.shape[0] if isinstance(given.shape[0], int) else len(rows)
    batches = np.resize(rows.astype("f4"), (-(-len(rows) // batch), batch, *rows.shape[1:]))
    return np.vstack([session.run(None, {given.name: part})[0].reshape(batch, -1) for part in batches])[: len(rows)]


def log_softmax(logits):
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


class Probe:
    """tests/onnx/probe_program.cc, which says what a request holds."""

    def __init__(self):
        program = BUILD / "tests/probe_program"
        self.process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def __call__(self, model, rows, **request):
        request = {key: np.ravel(v).tolist() if isinstance(v, np.ndarray) else str(v) for key, v in request.items()}
        request |= {"model": str(model), "shape": rows.shape[1:], "rows": rows.ravel().tolist()}
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def close(self):
        self.process.communicate(timeout=60)
        assert self.process.returncode == 0
