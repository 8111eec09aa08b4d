// The package has no types of its own.
declare module "pgpass" {
  export type Place = { host: string; port: number; database: string; user: string };
  export default function pgpass(place: Place, found: (password: string | undefined) => void): void;
}
