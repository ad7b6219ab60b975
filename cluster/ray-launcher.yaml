# An autoscaling cluster on AWS, with spot workers. The workstation needs ssh, rsync, and AWS credentials
# that may manage EC2 instances, key pairs, security groups and an IAM role. Set the region and the two
# ImageIds, then, from the repository's root:
#   pip install . build boto3 'ray[default]==2.61.0'
#   python -m build --wheel
#   ray up cluster/ray-launcher.yaml           # sends your token to every node, and creates one if you have none
#   ray dashboard cluster/ray-launcher.yaml    # a tunnel to the job server
#   mshub submit INSTANCE --out RUN --address http://127.0.0.1:8265
cluster_name: mshub
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2}  # of its 4; the coordinator and Ray need the others
    node_config:
      InstanceType: m7i.xlarge
      ImageId: ami-REPLACE  # Ubuntu 24.04, in your region
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 50}}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: m7i.4xlarge
      ImageId: ami-REPLACE
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 30}}

file_mounts:
  ~/wheels: dist

setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update && sudo apt-get install --yes python3-venv
  - python3 -m venv ~/venv
  # Every node needs the same Ray, also one that joins after a newer Ray has come out.
  - ~/venv/bin/pip install ~/wheels/mshub_dist-*.whl 'ray[default]==2.61.0' boto3
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH' >> ~/.bashrc
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
