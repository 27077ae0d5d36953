import { type ClusterSettings, tcpPorts } from '../../settings/cluster-settings.js';
import type { RawService, ServicePort } from '../api/objects.js';
import { isDataStorePort, isKnownHttp, isRelayedInFront, type PortFacts } from '../integrations/protocols.js';
import type { Template } from './template.js';

/** A `data-store` is a database, a cache or a message broker. A `backend` is a worker, or any other server that is not web. */
export type Role = 'web' | 'data-store' | 'backend';

export interface ServiceFacts {
  readonly service: RawService;
  /** What its own `enabled` says, if anything. */
  readonly choice: boolean | undefined;
  /** Its own over the Namespace's. */
  readonly settings: ClusterSettings;
  /** Whether an HTTP route names it. */
  readonly isRouted: boolean;
  /** As in its record, while it is taken over. */
  readonly seenSince?: number | undefined;
}

/** What a workload is, as far as its spec and the objects around it tell. */
export interface Profile {
  readonly template: Template;
  readonly hasTemplate: boolean;
  readonly role: Role;
  /** The names of its Services. */
  readonly services: readonly string[];
  /** False where only its Namespace's annotation has opted it in. */
  readonly isOptedInItself: boolean;
  /** Every connection to it that was opened after this time has gone through a proxy. Infinite if that is not so. */
  readonly seenSince: number;
  readonly discardsData: boolean;
  readonly hasSchedule: boolean;
}

export interface ProfileFacts {
  /** False where its pods' spec is not known. */
  readonly hasTemplate?: boolean;
  /** Set where its kind says what it is. */
  readonly role?: Role | undefined;
  readonly template: Template;
  readonly services: readonly ServiceFacts[];
  /** Whether a `wake-with` that a user wrote names it. */
  readonly isNamed: boolean;
  /** What `discard-data` says on the workload and its Services, and on the Namespace. */
  readonly ownDiscards: readonly (boolean | undefined)[];
  readonly namespaceDiscards: boolean | undefined;
}

const DATA_STORE_IMAGE = new RegExp(
  `(^|/)(${[
    'redis(-stack|-cluster)?|valkey|keydb|dragonfly|memcached',
    'postgres(ql)?|postgis|pgvector|timescaledb(-ha)?|cockroach|mysql|mariadb|percona|mssql/server',
    'mongo(db)?(-community)?|couchdb|couchbase|cassandra|scylla|neo4j|clickhouse|influxdb|prometheus|victoria-metrics',
    'elasticsearch|opensearch|solr|meilisearch|typesense|qdrant|weaviate|chroma|milvus',
    'minio|registry|etcd|zookeeper|consul|vault|(cp-)?kafka|redpanda|rabbitmq|nats|activemq(-artemis|-classic)?',
  ].join('|')})(-server)?$`,
);
/** These listen on a database's port, and keep nothing. */
const RELAY_IMAGE = /(^|\/)(pgbouncer|pgpool|pgcat|proxysql|cloud-sql-proxy|gce-proxy|haproxy|twemproxy|socat)$/;
const METRICS_PORT = /(^|-)(metrics|prometheus)$/;

export function profileOf({
  hasTemplate = true,
  role,
  template,
  services,
  isNamed,
  ownDiscards,
  namespaceDiscards,
}: ProfileFacts): Profile {
  const discards = ownDiscards.filter((choice) => choice !== undefined);
  return {
    template,
    role: role ?? roleOf(services, template),
    hasTemplate,
    services: services.map(({ service }) => service.metadata.name),
    isOptedInItself: isNamed || services.some(({ choice }) => choice === true),
    seenSince: services.length > 0 ? Math.max(...services.map(({ seenSince }) => seenSince ?? Infinity)) : Infinity,
    hasSchedule: services.some(({ settings }) => settings.schedule.length > 0),
    discardsData: discards.length > 0 ? !discards.includes(false) : namespaceDiscards === true,
  };
}

/** With no Service, a database's image is being used for its client. */
export function roleOf(services: readonly ServiceFacts[], template: Template | undefined): Role {
  if (services.length === 0) return 'backend';
  const { image = '', ports = [] } = template ?? {};
  const hasDataPort = [...ports, ...services.flatMap(({ service }) => tcpPorts(service.spec))].some(isDataStorePort);
  if (DATA_STORE_IMAGE.test(image) || (hasDataPort && !RELAY_IMAGE.test(image))) return 'data-store';
  return services.some(servesWeb) ? 'web' : 'backend';
}

/** The lowest is stopped first, as a client may still write to a server while it shuts down. */
export function stopOrderOf({ role, services }: Profile): number {
  if (role === 'data-store') return 2;
  return role === 'backend' && services.length > 0 ? 1 : 0;
}

export function isWebService(facts: ServiceFacts): boolean {
  const { service, settings, isRouted } = facts;
  return (
    (isRouted && settings.protocol !== 'tcp') ||
    tcpPorts(service.spec).every((port) => isKnownHttp(port, portFacts(facts)))
  );
}

/** A Service that opts in itself is served as HTTP unless it plainly is not. Metrics alone make no web workload. */
function servesWeb(facts: ServiceFacts): boolean {
  const ports = tcpPorts(facts.service.spec);
  const isMetrics = ({ name = '' }: ServicePort): boolean => METRICS_PORT.test(name);
  if (facts.choice === true && ports.some((port) => !isRelayedInFront(port, portFacts(facts)))) return true;
  return isWebService(facts) && (facts.isRouted || !ports.every(isMetrics));
}

function portFacts({ service, settings }: ServiceFacts): PortFacts {
  return { settings, isRouted: false, isFronted: true, isOnlyPort: tcpPorts(service.spec).length === 1 };
}
