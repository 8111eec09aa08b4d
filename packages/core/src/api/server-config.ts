/** What `config` puts in a server configuration. Relative paths are resolved against the working folder. */
export interface ServerConfigOptions {
  /** For a certificate that does not exist yet: its names. Default: the name itself. */
  names?: string[];
  /** nginx: the folder of fullchain.pem and privkey.pem. Default: where it is installed, else in the home. */
  dir?: string;
  /** HAProxy: the PEM file. Default: where it is installed, else in the home. */
  pem?: string;
  /**
   * The folder for the pid file, logs and admin socket. With it the output is a whole configuration that
   * needs no root. Without it, nginx's is a file for conf.d and HAProxy's uses the distribution's paths.
   */
  runDir?: string;
  /** The IP address to listen on. Default: all. */
  listen?: string;
  /** Default 80. */
  httpPort?: number;
  /** Default 443. */
  httpsPort?: number;
  /** nginx: answer ACME challenges from this folder. */
  webroot?: string;
  /** Route ACME challenges to this loopback port, where standalone or the daemon answers. */
  challengePort?: number;
  /** Backends, each `HOST:PORT`. */
  upstreams?: string[];
  /** Keep a client on one backend, rather than round robin. */
  sticky?: boolean;
  /** HAProxy: check backends by requesting this path, rather than by connecting. */
  healthPath?: string;
  /** Demand a client certificate from the CAs in this file. */
  clientCa?: string;
  /** Refuse the clients that this CRL file lists. */
  clientCrl?: string;
  /** Speak TLS to the backends and verify them against this file. */
  upstreamCa?: string;
  /** The name that the backends' certificates carry. Default: the first backend's host. */
  upstreamName?: string;
  /** The managed certificate to present to the backends. */
  upstreamCert?: string;
  /** The backends speak gRPC. */
  grpc?: boolean;
}
