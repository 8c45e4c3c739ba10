/** The reply to DESCRIBE_DEVICE: 40 bytes, and then the options [gve_adminq_describe_device]. */

import { deviceDescriptor, optionHeader } from "./adminLayout";
import type { Chip } from "./chip";
import type { FaultName } from "./faultCatalogue";
import { type GvnicSpec, ONE_BUFFER_MTU, type QueueFormat } from "./profiles";
import { RSS_KEY_BYTES, RSS_TABLE_SIZE } from "./rss";

const FORMAT_OPTION: Record<QueueFormat, number> = {
  "gqi-rda": 0x02,
  "gqi-qpl": 0x03,
  "dqo-rda": 0x04,
  "dqo-qpl": 0x07,
};
const MODIFY_RING = 0x06;
const JUMBO_FRAMES = 0x08;
const BUFFER_SIZES = 0x0a;
const RSS_CONFIG = 0x0e;
const UNKNOWN_OPTION = 0x7e57;
const UNKNOWN_FEATURE = 0x80000000;

const GQI_TX_PAGES = 64;
const DQO_TX_PAGES = 512;
const LARGE_BUFFER_BYTES = 4096;
const HEADER_BUFFER_BYTES = 128;
/** Every body begins with the mask of supported features. */
const MASK_BYTES = 4;

interface Option {
  readonly id: number;
  /** The bit that turns it on, or 0 for a format. */
  readonly feature: number;
  /** The 16-bit fields after the mask. */
  readonly fields: readonly number[];
  length: number;
  required: number;
}

function option(id: number, feature: number, ...fields: number[]): Option {
  return { id, feature, fields, length: MASK_BYTES + 2 * fields.length, required: 0 };
}

function formatOption(spec: GvnicSpec, format: QueueFormat): Option {
  const id = FORMAT_OPTION[format];
  // Linux 6.1 sizes its completion and buffer rings by these.
  if (format === "dqo-rda") return option(id, 0, spec.txRingSize, spec.rxRingSize);
  if (format === "dqo-qpl") return option(id, 0, DQO_TX_PAGES, 2 * spec.rxRingSize);
  return option(id, 0);
}

function listOptions({ spec, faults }: Chip): Option[] {
  const options = faults.fire("describe-no-format") ? [] : spec.formats.map((format) => formatOption(spec, format));
  if (spec.maxRingSize !== 0) {
    const minima = faults.fire("ring-limits-no-minima") ? [] : [spec.minRxRingSize, spec.minTxRingSize];
    options.push(option(MODIFY_RING, 0x01, spec.maxRingSize, spec.maxRingSize, ...minima));
  }
  if (spec.offersJumboFrames) options.push(option(JUMBO_FRAMES, 0x04, spec.mtu, 0));
  if (spec.offersTuning) {
    options.push(option(BUFFER_SIZES, 0x10, LARGE_BUFFER_BYTES, HEADER_BUFFER_BYTES));
    options.push(option(RSS_CONFIG, 0x80, RSS_KEY_BYTES, RSS_TABLE_SIZE));
  }
  if (faults.fire("unknown-option")) options.push(option(UNKNOWN_OPTION, 0, 0, 0));

  const spoiledBy = (name: FaultName): Option[] => {
    const wanted = faults.fire(name)?.params.option;
    return options.filter(({ id }) => (wanted === 0 ? Object.values(FORMAT_OPTION).includes(id) : id === wanted));
  };
  for (const spoiled of spoiledBy("describe-short-option")) spoiled.length = 0;
  for (const spoiled of spoiledBy("describe-required-mask")) spoiled.required = UNKNOWN_FEATURE;
  return options;
}

export function describeDevice(chip: Chip): Uint8Array {
  const { spec, faults } = chip;
  const options = listOptions(chip);
  const total = options.reduce((sum, { length }) => sum + optionHeader.size + length, deviceDescriptor.size);
  const view = new DataView(new ArrayBuffer(total));

  const descriptor = deviceDescriptor.view(view, 0);
  descriptor.max_registered_pages = faults.fire("too-few-pages")?.params.pages ?? spec.maxRegisteredPages;
  descriptor.rx_groups = 1;
  descriptor.tx_queue_entries = spec.txRingSize;
  descriptor.rx_queue_entries = spec.rxRingSize;
  descriptor.default_num_queues = spec.defaultQueues;
  descriptor.mtu = Math.min(spec.mtu, ONE_BUFFER_MTU);
  descriptor.counters = spec.counters;
  descriptor.tx_pages_per_qpl = GQI_TX_PAGES;
  // Linux 6.1 takes its receive ring's mask from this.
  descriptor.rx_pages_per_qpl = spec.rxRingSize;
  descriptor.mac.set(spec.mac.split(":").map((byte) => parseInt(byte, 16)));
  descriptor.num_device_options = options.length;
  descriptor.total_length = faults.fire("describe-option-overrun") ? total - 1 : total;

  // Drivers read the features from the option of the format that they choose, so every body has them all.
  const features = options.reduce((mask, { feature }) => mask | feature, 0);
  let offset = deviceDescriptor.size;
  for (const { id, length, required, fields } of options) {
    Object.assign(optionHeader.view(view, offset), { id, length, required_features_mask: required });
    const body = offset + optionHeader.size;
    offset = body + length;
    if (length === 0) continue;
    view.setUint32(body, features);
    fields.forEach((field, i) => view.setUint16(body + MASK_BYTES + 2 * i, field));
  }
  return new Uint8Array(view.buffer);
}
