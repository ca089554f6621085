# For Ray's cluster launcher, on AWS. Fill in ImageId below. Then, from the repository's root:
#   python -m build --wheel
#   ray up cluster/launcher.yaml
#   ray rsync-up cluster/launcher.yaml edges.csv edges.csv
#   ray exec cluster/launcher.yaml \
#     '~/tdn/bin/tdn-ray track edges.csv --address auto --workers 16 --wait 900'
#   ray down cluster/launcher.yaml
cluster_name: tdn-ray
auth_mode: token # the launcher of Ray 2.58 does not know this, and refuses the file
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
      # Put the id of your region's Ubuntu 24.04 here. The launcher's default has too old a Python.
      #   aws ssm get-parameter --region us-west-2 --query Parameter.Value --name \
      #     /aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      ImageId: &image ami-of-ubuntu-24.04
      BlockDeviceMappings: &disk
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 40}}
  worker:
    min_workers: 0 # a run asks the autoscaler for its CPUs
    max_workers: 2
    resources: {CPU: 8}
    node_config:
      InstanceType: c7i.2xlarge
      ImageId: *image
      BlockDeviceMappings: *disk

file_mounts:
  "~/wheels": ./dist

setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3-venv
  - python3 -m venv ~/tdn && ~/tdn/bin/pip install ~/wheels/tdn_ray-*.whl "ray[default]==2.61.0" boto3
  # pip would keep the old code if the new wheel has the same version.
  - ~/tdn/bin/pip install --force-reinstall --no-deps ~/wheels/tdn_ray-*.whl
  - echo 'export PATH=$HOME/tdn/bin:$PATH' >> ~/.bashrc

# Each node first stops any Ray that it has, or a second `ray up` would find the port taken.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
