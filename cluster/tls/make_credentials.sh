#!/usr/bin/env bash
# Makes a private authority, one certificate that it signs, and Dask's settings for them.
set -euo pipefail

if (($# != 1)) || [[ -e $1 ]]; then
  echo "Usage: $0 NEW_DIRECTORY" >&2
  exit 2
fi
umask 077
mkdir -p -- "$1"
cd -- "$1"

new=(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365)
"${new[@]}" -subj "/CN=gpusim authority" -keyout authority.key -out authority.pem \
  -addext keyUsage=critical,keyCertSign
"${new[@]}" -subj "/CN=gpusim" -keyout member.key -out member.pem \
  -CA authority.pem -CAkey authority.key -addext basicConstraints=critical,CA:FALSE \
  -addext subjectAltName=DNS:localhost,IP:127.0.0.1
rm authority.key # Nobody can now sign another.

here=${PWD//\'/\'\'}
cat >dask.yaml <<YAML
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '$here/authority.pem'
      scheduler: &member {cert: '$here/member.pem', key: '$here/member.key'}
      worker: *member
      client: *member
  scheduler:
    dashboard:
      tls: *member
YAML
printf 'export DASK_CONFIG=%q\n' "$PWD/dask.yaml"
