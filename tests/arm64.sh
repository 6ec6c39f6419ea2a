#!/bin/bash
# Cross-builds the program and the codec's tests for arm64, and runs them under qemu-user.
# Debian's arm64 libraries are unpacked into the build folder, so the system gains no architecture.
set -euo pipefail

build=$(realpath -m "${1:?run this through make test-arm64}")
root=$build/sysroot
libraries=(libisal-dev libcmocka-dev libjansson-dev libssl-dev libsqlite3-dev libfuse3-dev
    libarchive-dev libunistring-dev)
units=("$build"/tests/unit/{kernel,code})

unpack_libraries() {
    local apt=$build/apt package link
    mkdir -p "$apt/lists/partial" "$apt/cache" "$root"
    : >"$apt/status"
    local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "APT::Sandbox::User=$(id -un)" -o "Dir::State::Lists=$apt/lists"
        -o "Dir::State::status=$apt/status" -o "Dir::Cache=$apt/cache")

    echo "Downloading Debian's arm64 libraries into $root" >&2
    apt-get "${options[@]}" update
    # The names of the libraries themselves change between releases.
    local runtime
    mapfile -t runtime < <(apt-cache "${options[@]}" depends "${libraries[@]}" |
        sed -En 's/^ *Depends: (lib(isal|cmocka|jansson|ssl|sqlite3|fuse3|archive|unistring).*)/\1/p')
    (cd "$apt" && apt-get "${options[@]}" download "${libraries[@]}" "${runtime[@]}")
    for package in "$apt"/*.deb; do
        dpkg-deb -x "$package" "$root"
    done
    find "$root" -lname '/*' | while read -r link; do
        ln -sfr "$root$(readlink "$link")" "$link"
    done
    rm -rf "$apt"
    : >"$root/unpacked"
}

[[ -e $root/unpacked ]] || unpack_libraries
folders=$root/usr/lib/aarch64-linux-gnu:$root/lib/aarch64-linux-gnu
read -ra make <<<"${MAKE:-make}"
PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$root/usr/lib/aarch64-linux-gnu/pkgconfig \
    "${make[@]}" BUILD="$build" CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar \
    CPPFLAGS="-isystem $root/usr/include -isystem $root/usr/include/aarch64-linux-gnu" \
    LDFLAGS="-L${folders/:/ -L} -Wl,--allow-shlib-undefined" all "${units[@]}"

emulate=(qemu-aarch64 -L /usr/aarch64-linux-gnu -E "LD_LIBRARY_PATH=$folders")
"${emulate[@]}" "$build/mpirfs" --version
for unit in "${units[@]}"; do
    "${emulate[@]}" "$unit"
done
