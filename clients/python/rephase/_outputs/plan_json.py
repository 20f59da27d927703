"""The text of plan.json."""

from google.protobuf import json_format

from rephase_api.plan.v1.plan_pb2 import Plan


def plan_json(plan: Plan) -> str:
    return json_format.MessageToJson(
        plan, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )
