// kube-proxy and the ingress controller. Each acts on a copy of the objects, which it renews some time after a change.

const READ = ['services', 'endpointslices', 'ingresses'];

export class Reader {
  private copy = undefined;
  private isDue = false;

  constructor(
    private readonly server,
    clock,
    private readonly namespace,
    lagMs,
  ) {
    server.listeners.add(({ plural }) => {
      if (!READ.includes(plural) || this.isDue) return;
      const ms = lagMs();
      if (ms === 0) return this.renew();
      this.isDue = true;
      clock.after(ms, () => this.renew(), null);
    });
    this.renew();
  }

  /** The Service that an Ingress names. */
  backendOf(ingress) {
    return this.copy.ingresses.find(({ metadata }) => metadata.name === ingress)?.spec.defaultBackend.service.name;
  }

  /** The ready endpoints of a Service's first port, as pairs of an address and a port. Ports are matched by name. */
  endpointsOf(service) {
    const [port] = this.copy.services.find(({ metadata }) => metadata.name === service)?.spec.ports ?? [];
    return this.copy.endpointslices
      .filter(({ metadata }) => port && metadata.labels['kubernetes.io/service-name'] === service)
      .flatMap(({ endpoints, ports }) => {
        const number = ports.find(({ name }) => name === port.name)?.port;
        const ready = endpoints.filter(({ conditions }) => number && conditions.ready);
        return ready.map(({ addresses }) => [addresses[0], number]);
      });
  }

  private renew() {
    this.isDue = false;
    this.copy = Object.fromEntries(READ.map((plural) => [plural, this.server.list(plural, this.namespace)]));
  }
}
