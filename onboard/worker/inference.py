"""One request to a function: from its body to the arguments, and from the result to the answer's body."""

import time
from collections.abc import Mapping
from typing import Any

from onboard.wire.bodies import Body, Document, read_body, write_body
from onboard.wire.codecs import CODED, Codec
from onboard.wire.signatures import IS_TUPLE, RUN_TIME, SERVER_TIME, TREES, to_outputs
from onboard.wire.trees import from_tensors
from onboard.wire.values import WireError
from onboard.worker.functions import Served
from onboard.worker.refusal import Refusal


class Inference:
    """Its methods take time in proportion to the bodies, so they belong in a thread."""

    def __init__(
        self, name: str, served: Served, codecs: Mapping[str, Codec], content: bytearray, json_length: str | None
    ) -> None:
        self.name, self.size_bytes = name, len(content)
        self._served, self._codecs, self._content, self._json_length = served, codecs, content, json_length
        self._received = time.perf_counter()
        self._asked = Document()

    def read_arguments(self) -> tuple[list[Any], dict[str, Any]]:
        try:
            self._asked, inputs = read_body("inputs", self._content, self._json_length)
            values = from_tensors(inputs, self._served.classes)
            for each in inputs:
                if each.name in values and each.content_type and each.content_type.startswith(CODED):
                    values[each.name] = self._decoded(each.name, each.content_type, values[each.name])
            return self._served.parameters.for_a_call(self._served.defaults | values)
        except WireError as error:
            raise Refusal(400, str(error)) from None

    def write_answer(self, result: object, run_s: float) -> Body:
        name, asked, server_s = self.name, self._asked, time.perf_counter() - self._received
        try:
            outputs = {tensor.name: tensor for tensor in to_outputs(result, asked.parameter(TREES) is True)}
        except WireError as error:
            raise Refusal(501, f"the result of {name} cannot be sent: {error}") from None
        in_binary = asked.parameter("binary_data_output", False)
        wanted = {each.name: each.parameter("binary_data", in_binary) for each in asked.outputs or []}
        wanted = wanted or dict.fromkeys(outputs, in_binary)
        if (unknown := next((each for each in wanted if each not in outputs), None)) is not None:
            raise Refusal(400, f"there is no output '{unknown}'; {name} gave: {', '.join(outputs)}")
        parameters = {RUN_TIME: run_s, SERVER_TIME: server_s, IS_TUPLE: type(result) is tuple}
        fields = {"model_name": name, "model_version": self._served.version, "parameters": parameters}
        return write_body(
            "outputs",
            [outputs[each] for each in wanted],
            {each for each, binary in wanted.items() if binary},
            fields if asked.id is None else {**fields, "id": asked.id},
        )

    def _decoded(self, name: str, content_type: str, data: bytes) -> Any:
        if content_type not in self._codecs:
            raise WireError(f"'{name}' has the {content_type}, which this worker lacks; see --codec")
        try:
            return self._codecs[content_type].decode(data)
        except Exception as error:  # A user's codec may raise anything.
            raise WireError(f"'{name}' is not valid in the {content_type}: {error}") from None
