"""What the twin service is measured against: an empty FastAPI route, and the plain design."""

import argparse
import json

import redis.asyncio as redis
import torch
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

from offloading import observe
from trainer.algorithms.networks import CompactNetwork


class Task(BaseModel):
    id: str
    size_mb: float
    gigacycles: float
    deadline_s: float = 4.0


class Decide(BaseModel):
    task: Task


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int)
parser.add_argument("--redis-url")
arguments = parser.parse_args()
app, store, network = FastAPI(), redis.from_url(arguments.redis_url), CompactNetwork(128, warm_start=True)
torch.set_num_threads(1)
FRESH_TWIN = json.dumps({"observation": [0.5] * observe.size, "revision": 0})


@app.post("/empty/{twin_id}/decide")
async def empty(twin_id: str, request: Decide) -> dict[str, int]:
    return {"action": 0}


@app.post("/plain/{twin_id}/decide")
async def plain(twin_id: str, request: Decide) -> dict[str, int]:
    """One read, one forward pass and one pipelined write. It is spared the estimates and the observation."""
    twin = json.loads(await store.get(f"plain:{twin_id}") or FRESH_TWIN)
    with torch.inference_mode():
        action = int(network(torch.tensor([twin["observation"]])).argmax())
    twin["revision"] += 1
    async with store.pipeline(transaction=False) as pipeline:
        pipeline.set(f"plain:{twin_id}", json.dumps(twin))
        pipeline.lpush(f"plain-history:{twin_id}", json.dumps({"task": request.task.id, "action": action}))
        await pipeline.ltrim(f"plain-history:{twin_id}", 0, 99).execute()
    return {"action": action}


@app.get("/readyz")
async def ready() -> dict[str, str]:
    return {"status": "ready"}


uvicorn.run(app, port=arguments.port, access_log=False, proxy_headers=False, server_header=False, log_level="warning")
