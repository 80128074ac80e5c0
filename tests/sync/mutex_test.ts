import { Mutex } from "@weft/weft";
import { holdToMutexContract } from "./mutex_contract.ts";

holdToMutexContract(Mutex);
