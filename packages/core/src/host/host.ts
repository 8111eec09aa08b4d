import type { Stats } from "node:fs";
import type { Address } from "../system/address.ts";
import type { RunOptions, RunResult } from "../system/process.ts";
import type { ProcessEntry } from "../system/process-table.ts";
import type { AddressFamily, ListeningSocket } from "./network.ts";

/** A Buffer names a file whose name is not UTF-8. */
export type FilePath = string | Buffer;

/**
 * The machine as adapters, the importer and the deploy see it. Its forms are the live machine, a snapshot that
 * answers each question once, an overlay that shows planned edits as if they were written, and a container.
 */
export interface Host {
  /** Throws IO, or INVALID_FILE for a file over `limit` bytes. */
  read(path: FilePath, limit?: number): Buffer;
  /** Up to `length` bytes from `offset`, as of a log. Empty if the file cannot be read. */
  readPart(path: string, offset: number, length: number): Buffer;
  /** Follows links. Undefined if the path is missing or hidden from us. */
  stat(path: FilePath): FileStats | undefined;
  /** The user who owns this entry. A link is not followed. */
  ownerOf(path: string): number | undefined;
  /** The text of the symbolic link at this path, if there is one. */
  readLink(path: FilePath): string | undefined;
  /** The names in a folder, each with a character for each byte if `encoding` is latin1. None if it is missing. */
  list(folder: FilePath, encoding?: "latin1"): string[];
  /** glob(3) for an absolute pattern, sorted by bytes. */
  glob(pattern: FilePath): Buffer[];
  /** The path with every link resolved, as far as it exists. */
  realPath(path: string): string;
  /** As `realPath`, but a final link is not followed: this is the folder entry that a rename replaces. */
  entryOf(path: string): string;
  mayWrite(path: string): boolean;
  /** Whether a planned edit or deploy will write this file. */
  isPlanned(path: string): boolean;

  findProgram(name: string, alsoIn?: string[]): string | undefined;
  /** Runs a program without a shell. It sees the files on disk, never the planned ones. */
  run(program: string, args: string[], options?: RunOptions): Promise<RunResult>;
  readonly processes: Processes;
  readonly network: Network;

  /** Caches what is computed from this host's answers, for as long as they cannot change. The live host caches nothing. */
  once<T>(key: string, compute: () => T): T;
  /** This host without the planned edits. Use its `once` for what no edit changes, such as a server's version. */
  readonly unplanned: Host;
}

/** A file that is only planned has the inode 0. */
export type FileStats = Pick<
  Stats,
  "size" | "mode" | "uid" | "gid" | "dev" | "ino" | "nlink" | "mtimeMs" | "ctimeMs" | "isFile" | "isDirectory"
>;

/** Linux's process table. On other systems it is empty, and only `isAlive` and `signal` work. */
export interface Processes {
  list(): ProcessEntry[];
  find(pid: number): ProcessEntry | undefined;
  isAlive(pid: number): boolean;
  argumentsOf(pid: number): string[];
  /** Undefined when it is hidden from us. */
  environmentOf(pid: number): Map<string, string> | undefined;
  /** The real user id. */
  ownerOf(pid: number): number;
  /** A file or link under /proc, such as `1/status`. Undefined when it is gone or hidden. */
  read(path: string, as?: "file" | "link"): string | undefined;
  /** What each open descriptor leads to, by its number. Undefined when they are hidden from us. */
  descriptorsOf(pid: number): Map<string, string> | undefined;
  /** Throws as `process.kill` does. */
  signal(pid: number, signal: NodeJS.Signals): void;
}

export interface Network {
  hostname(): string;
  /** This host's addresses, loopback first, without link-local ones. */
  addresses(family: AddressFamily): string[];
  /** The listening TCP sockets. Only Linux shows them. */
  sockets(): ListeningSocket[];
  /** The port by which visitors know one of its own. */
  publicPort(port: number): number;
  /** Where we connect to reach one of its private sockets. Undefined if we cannot. */
  reach(endpoint: Address | { path: string }): Address | { path: string } | undefined;
}
