wrk.method = "POST"
wrk.body = string.rep("x", 4096)
