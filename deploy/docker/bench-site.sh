#!/bin/sh
# Copies the shipped site to ./bench, once, with an HTTP server that a published port can reach.
set -eu
[ ! -e bench ] || exit 0
rm -rf bench.new
metropace init bench.new
sed -i '/^\[daemon\]/a host = "0.0.0.0"\nsecurity = "none"' bench.new/site.toml
mv bench.new bench
