#!/usr/bin/env bash
# Tests the kernels on an emulated 64-bit ARM processor. It needs Debian 12 with qemu-user-static, but not root.
# Usage: tests/on-arm.sh PIP [PYTEST ARGUMENTS]. It keeps ARM's Python and wheels in build/arm.
set -euo pipefail
cd "$(dirname "$0")/.."
pip=$1 arm=$PWD/build/arm
shift

command -v qemu-aarch64-static > /dev/null || { echo "Run: apt-get install qemu-user-static" >&2; exit 2; }

if [[ ! -e $arm/root ]]; then
    mkdir -p "$arm"/{lists/partial,cache/archives/partial,unpacked}
    apt=(apt-get --quiet=2 -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o "APT::Sandbox::User=$(id -un)" -o "Dir::State::Lists=$arm/lists" -o Dir::State::status=/dev/null
        -o "Dir::Cache=$arm/cache")
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends python3.11 libstdc++6
    for package in "$arm"/cache/archives/*.deb; do dpkg --extract "$package" "$arm/unpacked"; done
    mv "$arm/unpacked" "$arm/root"
fi

if [[ ! $arm/wheels -nt pyproject.toml ]]; then
    rm -rf "$arm"/{wheels,installing}
    "$pip" install --quiet --only-binary :all: --python-version 3.11 --target "$arm/installing" \
        --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
        . grimp hypothesis pytest
    mv "$arm/installing" "$arm/wheels"
fi

# The emulator would show LLVM the host's /proc/cpuinfo, so the processor is named. The checkout hides the installed copy.
export PYTHONPATH=$PWD:$arm/wheels NUMBA_CPU_NAME=neoverse-n1 NUMBA_CPU_FEATURES=+neon
python=(qemu-aarch64-static -cpu neoverse-n1 -L "$arm/root" "$arm/root/usr/bin/python3.11")
"${python[@]}" -c 'from threepcf_dask.jit import target; print(target.TRIPLE, target.CPU_NAME)'
"${python[@]}" -m pytest @tests/jit/on_every_processor.txt "$@"
