# For KubeRay. Push the image of cluster/Dockerfile, name it below, then:
#   kubectl apply -f cluster/rayjob.yaml
# The claim `tdn-ray-data` holds the input and gets the answers. Only the head mounts it.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: tdn-ray
spec:
  entrypoint: >-
    tdn-ray track /data/edges.csv --algorithm anchored --address auto --workers 8
    --output /data/answers.jsonl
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
          containers:
            - name: ray-head
              image: &image tdn-ray:0.1.0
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
