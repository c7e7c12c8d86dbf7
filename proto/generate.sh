#!/usr/bin/env bash
# Writes the stubs of every .proto file under the given folder (default: in place).
set -euo pipefail
cd "$(dirname "$0")"
out=${1:-.}
python -m grpc_tools.protoc -I. --python_out="$out" --grpc_python_out="$out" \
    --mypy_out=quiet:"$out" --mypy_grpc_out=quiet:"$out" bellroute_proto/v1/*.proto
