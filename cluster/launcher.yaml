# For Ray's cluster launcher, on AWS. Build the wheel first, from the repository's root:
#   python -m build --wheel
#   ray up cluster/launcher.yaml
#   ray rsync-up cluster/launcher.yaml edges.csv edges.csv
#   ray exec cluster/launcher.yaml '~/tdn/bin/tdn-ray track edges.csv --address auto --workers 16'
#   ray down cluster/launcher.yaml
cluster_name: tdn-ray
auth_mode: token
max_workers: 2

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # leaves its cores to the driver and the coordinator
    node_config:
      InstanceType: m7i.xlarge
  worker:
    # tdn-ray asks for its CPUs at the start and does not wait for the autoscaler.
    min_workers: 2
    max_workers: 2
    resources: {}
    node_config:
      InstanceType: c7i.2xlarge

file_mounts:
  "~/wheels": ./dist

# The machine image must have Python 3.11 or later.
setup_commands:
  - python3 -m venv ~/tdn && ~/tdn/bin/pip install ~/wheels/tdn_ray-*.whl "ray[default]==2.61.0" boto3
  - echo 'export PATH=$HOME/tdn/bin:$PATH' >> ~/.bashrc

head_start_ray_commands:
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379
