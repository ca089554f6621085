# For KubeRay 1.6.0 or later. `authOptions` came in 1.5.1, but Ray's guide now asks for 1.6.0.
# Push the image of cluster/Dockerfile, name it below, then:
#   kubectl apply -f cluster/rayjob.yaml
# The claim `tdn-ray-data` holds the input and gets the answers. Only the head mounts it.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: tdn-ray
spec:
  entrypoint: >-
    tdn-ray track /data/edges.csv --algorithm anchored --address auto --workers 8
    --output /data/answers.jsonl --checkpoint /data/saved
  backoffLimit: 3 # each retry gets a new cluster, and goes on from the checkpoint
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # leaves its cores to the driver and the coordinator
      template:
        spec:
          securityContext:
            fsGroup: 1000 # the image's user, who must be able to write the volume
          containers:
            - name: ray-head
              image: &image tdn-ray:0.2.0
              resources:
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: tdn-ray-data}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: *image
                resources:
                  limits: {cpu: "4", memory: 4Gi}
