# The twin service, its gateway, edge workers and a training job, on a Redis or Redis Cluster of your own.
# It needs the secret `roadtwin` and your own builds of the images: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: roadtwin
resources:
  - namespace.yaml
  - twin.yaml
  - gateway.yaml
  - worker.yaml
  - trainer.yaml
images:
  - { name: roadtwin-twin, newTag: 0.3.0 }
  - { name: roadtwin-gateway, newTag: 0.3.0 }
  - { name: roadtwin-worker, newTag: 0.3.0 }
  - { name: roadtwin-trainer, newTag: 0.3.0 }
