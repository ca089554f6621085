#!/usr/bin/env bash
# Runs a tdn-ray command on a Ray cluster made of a Slurm job's nodes. Submit it from a shared
# folder, with the virtual environment active:
#   sbatch cluster/job.slurm track edges.csv --algorithm anchored -o answers.jsonl --checkpoint saved
# When time runs out, the run saves. Submit the same command again to go on.
#SBATCH --job-name=tdn-ray
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST") # this script runs on the first

# Prints a node's address. Debian has a host's own name stand for 127.0.1.1, which no other can reach.
address_of() {
  {
    getent ahostsv4 "$1" | awk '{ print $1 }'
    if [[ $1 == "${nodes[0]}" ]]; then hostname -I | tr ' ' '\n'; fi
  } | awk '/^[0-9.]+$/ && !/^127\./ && !found { print; found = 1 } END { exit !found }' || {
    echo "$1 has no address but loopback. Give it one in /etc/hosts or in DNS." >&2
    return 1
  }
}

port=$((20000 + SLURM_JOB_ID % 10000)) # so that jobs which share a node seldom clash
head_ip=$(address_of "${nodes[0]}")
head=$head_ip:$port

# Ray gets a home of its own. The file in it keeps Ray from probing cloud metadata addresses.
ray_home=$(mktemp -d "$PWD/ray-home.XXXXXX")
echo '{}' >"$ray_home/ray_bootstrap_config.yaml"
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export TDN_RAY_CACHE=${TDN_RAY_CACHE:-$HOME/.cache/tdn-ray}

srun_pids=() # the head's comes first
stop_nodes() {
  kill "${srun_pids[@]}" || true
  wait
  rm -rf "$ray_home"
}
trap stop_nodes EXIT

# Starts Ray in the background on a node. The other arguments go to `ray start`.
start_ray() {
  local node=$1 address
  shift
  address=$(address_of "$node")
  srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$node" \
    env HOME="$ray_home" ray start --block --node-ip-address="$address" \
    --object-store-memory=1000000000 "$@" >&2 &
  srun_pids+=($!)
}

head_is_listening() { (exec 3<>"/dev/tcp/$head_ip/$port") 2>/dev/null; }

# One of the first node's cores is left to the driver.
start_ray "${nodes[0]}" --head --port="$port" --include-dashboard=false --disable-usage-stats \
  --temp-dir="/tmp/ray-$SLURM_JOB_ID" --num-cpus=$((SLURM_CPUS_PER_TASK - 1))
until head_is_listening; do
  kill -0 "${srun_pids[0]}" # this fails, and so ends the job, if the head has died
  sleep 1
done
for node in "${nodes[@]:1}"; do
  start_ray "$node" --address="$head" --num-cpus="$SLURM_CPUS_PER_TASK"
done

# The run is in the background so that this script can pass Slurm's warning signal on to it.
workers=$((${#nodes[@]} * SLURM_CPUS_PER_TASK - 1))
tdn-ray "$@" --address "$head" --workers "$workers" &
run=$!
trap 'kill "$run"; wait "$run"' TERM
wait "$run"
