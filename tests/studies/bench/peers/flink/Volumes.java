import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.google.common.hash.HashFunction;
import com.google.common.hash.Hashing;
import it.unimi.dsi.fastutil.ints.Int2IntOpenHashMap;
import it.unimi.dsi.fastutil.ints.Int2ObjectAVLTreeMap;
import it.unimi.dsi.fastutil.longs.Long2IntOpenHashMap;
import it.unimi.dsi.fastutil.longs.LongArrayList;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.api.common.serialization.SimpleStringSchema;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.sink.KafkaRecordSerializationSchema;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.runtime.state.StateInitializationContext;
import org.apache.flink.runtime.state.StateSnapshotContext;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.util.Collector;

/**
 * Flink at its cheapest: one chained task with no shuffle, primitive collections, and a checkpoint
 * every ten seconds. It takes the same arguments as the Python peers.
 */
public class Volumes {
  static final int[] WINDOWS = {10, 60};
  static final int LONGEST = 60;
  static final long STEP_MS = 60_000, GRACE_MS = 30_000;

  public static class Read {
    public long pseudonym;
    public long timeMs;
    public boolean isFinal;
  }

  public static class Parse extends AbstractDeserializationSchema<Read> {
    static final JsonFactory JSON = new JsonFactory();
    // The JDK has no BLAKE2b, and this keyed hash is the cheaper one.
    static final HashFunction KEYED = Hashing.sipHash24(0x6120736563726574L, 0x2062656e63682e2eL);
    private String lastTime = "";
    private long lastTimeMs;

    @Override
    public Read deserialize(byte[] value) {
      throw new UnsupportedOperationException("a record may hold many reads");
    }

    @Override
    public void deserialize(byte[] value, Collector<Read> out) throws IOException {
      try (JsonParser parser = JSON.createParser(value)) {
        for (JsonToken token; (token = parser.nextToken()) != null; ) {
          if (token == JsonToken.START_OBJECT) out.collect(read(parser));
        }
      }
    }

    private Read read(JsonParser parser) throws IOException {
      Read read = new Read();
      for (String field; (field = parser.nextFieldName()) != null; ) {
        parser.nextToken();
        switch (field) {
          case "plate" -> read.pseudonym = KEYED.hashUnencodedChars(parser.getText()).asLong();
          case "time" -> read.timeMs = millis(parser.getText());
          case "final" -> read.isFinal = true;
          default -> parser.skipChildren();
        }
      }
      if (read.isFinal) read.timeMs = (read.timeMs / STEP_MS + 1) * STEP_MS + GRACE_MS;
      return read;
    }

    /** Instant.parse costs more than all the rest, so it is asked once for each minute. */
    private long millis(String time) {
      if (time.length() != 20) return Instant.parse(time).toEpochMilli();
      int seconds = Integer.parseInt(time, 17, 19, 10);
      if (!time.regionMatches(0, lastTime, 0, 17)) {
        lastTime = time;
        lastTimeMs = Instant.parse(time).toEpochMilli() - 1000L * seconds;
      }
      return lastTimeMs + 1000L * seconds;
    }
  }

  /** Counts each plate in the last step that saw it, so that a window is a sum of counts. */
  public static class Count extends AbstractStreamOperator<String>
      implements OneInputStreamOperator<Read, String> {
    private final Int2ObjectAVLTreeMap<LongArrayList> open = new Int2ObjectAVLTreeMap<>();
    private final Long2IntOpenHashMap lastSeen = new Long2IntOpenHashMap();
    private final Int2IntOpenHashMap counts = new Int2IntOpenHashMap();
    // Pairs of a plate and a step: first those that are counted, then those of the open steps.
    private transient ListState<long[]> stored;

    @Override
    public void processElement(StreamRecord<Read> record) {
      Read read = record.getValue();
      if (!read.isFinal) gather(read.pseudonym, (int) (read.timeMs / STEP_MS));
    }

    @Override
    public void processWatermark(Watermark mark) throws Exception {
      while (!open.isEmpty() && (open.firstIntKey() + 1) * STEP_MS - 1 <= mark.getTimestamp()) {
        closeStep(open.firstIntKey());
      }
      super.processWatermark(mark);
    }

    private void gather(long plate, int step) {
      open.computeIfAbsent(step, key -> new LongArrayList()).add(plate);
    }

    private void count(long plate, int step) {
      counts.addTo(lastSeen.put(plate, step), -1);
      counts.addTo(step, 1);
    }

    private void closeStep(int step) {
      open.remove(step).forEach((long plate) -> count(plate, step));
      if (step % 10 == 0) {
        lastSeen.values().removeIf((int last) -> last <= step - LONGEST);
        counts.keySet().removeIf((int last) -> last <= step - LONGEST);
      }
      for (int minutes : WINDOWS) {
        int volume = 0;
        for (int back = 0; back < minutes; back++) volume += counts.get(step - back);
        String text = "{\"window_end\":\"%s\",\"window_minutes\":%d,\"volume\":%d}";
        Instant end = Instant.ofEpochMilli((step + 1) * STEP_MS);
        output.collect(new StreamRecord<>(text.formatted(end, minutes, volume)));
      }
    }

    @Override
    public void snapshotState(StateSnapshotContext context) throws Exception {
      LongArrayList counted = new LongArrayList(2 * lastSeen.size()), waiting = new LongArrayList();
      lastSeen.long2IntEntrySet().fastForEach(e -> pair(counted, e.getLongKey(), e.getIntValue()));
      open.forEach((step, plates) -> plates.forEach((long plate) -> pair(waiting, plate, step)));
      stored.update(java.util.List.of(counted.elements(), waiting.toLongArray()));
    }

    private static void pair(LongArrayList pairs, long plate, int step) {
      pairs.add(plate);
      pairs.add(step);
    }

    @Override
    public void initializeState(StateInitializationContext context) throws Exception {
      var pairs = new ListStateDescriptor<>("pairs", Types.PRIMITIVE_ARRAY(Types.LONG));
      @SuppressWarnings("unchecked")
      var state = (ListState<long[]>) context.getOperatorStateStore().getListState(pairs);
      stored = state;
      boolean counted = true;
      for (long[] part : stored.get()) {
        for (int at = 0; at < part.length; at += 2) {
          if (counted) count(part[at], (int) part[at + 1]);
          else gather(part[at], (int) part[at + 1]);
        }
        counted = false;
      }
    }
  }

  public static void main(String[] arguments) throws Exception {
    String broker = arguments[0], source = arguments[1], sink = arguments[2], folder = arguments[4];
    var settings =
        Map.of(
            "jobmanager.bind-host", "127.0.0.1",
            "taskmanager.bind-host", "127.0.0.1",
            "rest.bind-address", "127.0.0.1",
            "rest.bind-port", "0",
            "parallelism.default", "1",
            "pipeline.object-reuse", "true",
            "taskmanager.memory.network.min", "4m",
            "taskmanager.memory.network.max", "4m",
            "execution.checkpointing.interval", "10s",
            "execution.checkpointing.dir", "file://" + folder);
    var job = StreamExecutionEnvironment.createLocalEnvironment(Configuration.fromMap(settings));
    var reads =
        KafkaSource.<Read>builder()
            .setBootstrapServers(broker)
            .setTopics(source)
            .setValueOnlyDeserializer(new Parse())
            .build();
    var watermarks =
        WatermarkStrategy.<Read>forBoundedOutOfOrderness(Duration.ofMillis(GRACE_MS))
            .withTimestampAssigner((read, recordMs) -> read.timeMs);
    var messages =
        KafkaRecordSerializationSchema.builder()
            .setTopic(sink)
            .setValueSerializationSchema(new SimpleStringSchema())
            .build();
    job.fromSource(reads, watermarks, "reads")
        .transform("count", Types.STRING, new Count())
        .sinkTo(
            KafkaSink.<String>builder()
                .setBootstrapServers(broker)
                .setRecordSerializer(messages)
                .build());
    job.execute();
  }
}
