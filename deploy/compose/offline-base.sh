#!/usr/bin/env bash
# For an engine that can pull no image: make a base image from this machine's Debian sources, and
# put the wheels that the build needs in dist/wheels. Prints the base image's name, for BASE_IMAGE.
# Both are kept. To renew them, remove the image or the folder. Making the image needs root.
set -euo pipefail
cd "$(dirname "$0")/../.."
exec 3>&1 1>&2

image=hushnet-base:offline
wheels=dist/wheels
python=${PYTHON:-python3}

make_base() {
    if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        echo "making $image needs root on Debian"
        exit 1
    fi
    apt-get update -qq
    command -v debootstrap >/dev/null || DEBIAN_FRONTEND=noninteractive apt-get install -y -qq debootstrap
    local suite mirror
    suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
    # shellcheck disable=SC2016  # apt fills this in
    mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $suite" 'Origin: Debian' | sed -n 1p)
    : "${mirror:?apt has no Debian source for $suite}"
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    chmod 755 "$root"
    # Its own mount namespace, so that a failure leaves nothing mounted.
    # The demo's broker is included, because an offline build cannot install it.
    unshare --mount debootstrap --variant=minbase --include=python3,python3-venv,mosquitto "$suite" "$root" "$mirror"
    rm -rf "$root"/var/cache/apt/* "$root"/var/lib/apt/lists/* "$root"/usr/share/{doc,info,locale,man}/*
    : >"$root/etc/apt/sources.list"
    tar -C "$root" -c . | docker import \
        --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin PIP_NO_INDEX=1' - "$image"
}

fetch_wheels() {
    local version wanted
    version=$(docker run --rm --network none "$image" python3 -c 'import sys; print(*sys.version_info[:2], sep=".")')
    wanted=$(echo "# Python $version" && "$python" deploy/compose/requirements.py --build <pyproject.toml)
    wanted+=$'\n'"# constraints $(cksum <constraints.txt)"
    [ "$wanted" = "$(cat "$wheels/wanted.txt" 2>/dev/null)" ] && return
    mkdir -p "$wheels"
    rm -f "$wheels"/*.whl "$wheels/wanted.txt"
    "$python" -m pip download --quiet --only-binary :all: --python-version "$version" \
        --dest "$wheels" --constraint constraints.txt --requirement <(echo "$wanted")
    echo "$wanted" >"$wheels/wanted.txt"
}

docker run --rm --pull never --network none "$image" test -x /usr/sbin/mosquitto 2>/dev/null || make_base
fetch_wheels
echo "$image" >&3
