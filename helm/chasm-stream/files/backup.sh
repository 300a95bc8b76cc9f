# Export to a new file in FOLDER, and only then remove all but the newest: backup.sh FOLDER KEEP
set -eu
mkdir -p "$1"
cd "$1"
# What an export that was killed has left.
find . -maxdepth 1 -name '.state-*' -mmin +240 -exec rm -r {} +
sh /opt/entrypoint.sh state export "state-$(date -u +%Y%m%dT%H%M%SZ).jsonl" --timeout 3600
find . -maxdepth 1 -name 'state-????????T??????Z.jsonl' | sort | head -n "-$2" | xargs -r rm
