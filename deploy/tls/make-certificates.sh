#!/bin/sh
# Makes a certificate authority, a key and certificate for each role, and Dask's configuration.
set -eu

if [ $# -ne 1 ]; then
    echo "Usage: [DAYS=365] $0 FOLDER" >&2
    exit 2
fi
if [ -d "$1" ] && [ -n "$(ls -A -- "$1")" ]; then
    echo "Error: $1 is not empty. Give a new folder, so that no key in use is replaced." >&2
    exit 2
fi

template=$(cat -- "$(dirname -- "$0")/dask.yaml")
umask 077
mkdir -p -- "$1"
CDPATH='' cd -- "$1"

certificate() {
    name=$1
    shift
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$name.key"
    # The system's own configuration would mark every certificate as an authority.
    openssl req -config /dev/null -x509 -days "${DAYS:-365}" -subj "/CN=dnorta $name" \
        -key "$name.key" -out "$name.pem" "$@"
}

certificate ca \
    -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
    certificate "$role" -CA ca.pem -CAkey ca.key \
        -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature
done
rm ca.key # nobody can now add a member to this cluster

# The path is escaped for YAML's single quotes, and then for sed.
folder=$(pwd | sed -e "s/'/''/g" -e 's/[\\&|]/\\&/g')
printf '%s\n' "$template" | sed "s|/etc/dnorta/tls|$folder|" >dask.yaml
