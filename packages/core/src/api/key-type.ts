export type KeyType = "p256" | "p384" | "rsa2048" | "rsa3072" | "rsa4096" | "ed25519";
